import { type Directory, ENTRY } from "./directory.js";
import { COMPRESSING, suffixOf } from "./segment-names.js";

/** What a directory holds, apart from a compression's temporary file, and dead letters, which have their own cap. */
export interface Usage {
  segmentBytes: number;
  quarantineBytes: number;
  /** The mark, the positions, the reserve, and files that are not ours. */
  otherBytes: number;
}

export function measureUsage(directory: Directory, unitBytes: number): Usage {
  const usage = { segmentBytes: 0, quarantineBytes: 0, otherBytes: 0 };
  for (const name of directory.files.list(directory.root)) {
    const suffix = suffixOf(name);
    if (suffix === COMPRESSING || name === ENTRY.deadLetters) continue;
    const kind =
      suffix !== undefined ? "segmentBytes" : name === ENTRY.quarantine ? "quarantineBytes" : "otherBytes";
    usage[kind] += directory.measure(directory.path(name), unitBytes);
  }
  return usage;
}
