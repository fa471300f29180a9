const CHUNK_LENGTH = 1024;

interface Chunk<Item> {
  readonly items: (Item | undefined)[];
  next: Chunk<Item> | undefined;
}

/** First in, first out. A chain of small arrays never copies to grow, and shrinks as it is read. */
export class Queue<Item> {
  #head: Chunk<Item> = { items: [], next: undefined };
  #tail = this.#head;
  #headIndex = 0;
  #length = 0;

  get length(): number {
    return this.#length;
  }

  push(item: Item): void {
    const tail = this.#tail;
    this.#length++;
    if (tail.items.push(item) < CHUNK_LENGTH) return;
    tail.next = { items: [], next: undefined };
    this.#tail = tail.next;
  }

  first(): Item | undefined {
    return this.#length === 0 ? undefined : this.#head.items[this.#headIndex];
  }

  shift(): Item | undefined {
    if (this.#length === 0) return undefined;
    const { items, next } = this.#head;
    const item = items[this.#headIndex];
    items[this.#headIndex++] = undefined;
    this.#length--;
    if (next && this.#headIndex === CHUNK_LENGTH) {
      this.#head = next;
      this.#headIndex = 0;
    }
    return item;
  }
}
