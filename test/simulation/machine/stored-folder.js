/**
 * A directory as memory has it, and as the disk has it. Only its own sync makes an entry last: syncing a
 * file does not. Of the unsynced changes, any subset survives a power cut, each whole or not at all.
 */
export class StoredFolder {
  isDirectory = true;
  size = 0;
  failedSyncs = 0;
  entries = new Map();
  #disk = new Map();
  #unsynced = [];
  changes = 0;

  /** Takes pairs of a name and what it names from now on, which is `undefined` to delete it. */
  change(...pairs) {
    apply(this.entries, pairs);
    this.#unsynced.push({ number: ++this.changes, pairs });
  }

  sync(changes) {
    while (this.#unsynced[0]?.number <= changes) apply(this.#disk, this.#unsynced.shift().pairs);
  }

  /** The changes stay in the journal. */
  failSync() {}

  losePower(random) {
    if (this.#unsynced.length > 0) {
      const keptOfFour = random.pick([0, 2, 2, 3, 4]);
      for (const { pairs } of this.#unsynced.splice(0)) {
        if (random.below(4) < keptOfFour) apply(this.#disk, pairs);
      }
      this.entries = new Map(this.#disk);
    }
    for (const entry of this.entries.values()) entry.losePower(random);
  }

  /** Every file in and below this folder. */
  files() {
    return [...this.entries.values()].flatMap((entry) => (entry.isDirectory ? entry.files() : entry));
  }

  /** The size of all those. */
  totalBytes() {
    let bytes = 0;
    for (const entry of this.entries.values()) bytes += entry.isDirectory ? entry.totalBytes() : entry.size;
    return bytes;
  }
}

function apply(entries, pairs) {
  for (const [name, entry] of pairs) {
    if (entry) entries.set(name, entry);
    else entries.delete(name);
  }
}
