/** Rewrites text one character at a time, so that the pieces of a text can be escaped apart. */
export type Escape = (text: string) => string;

/** The bytes of UTF-8 that a record may still use. Work on a value stops where they run out. */
export class Budget {
  room: number;
  /** Whether something was left out. */
  cut = false;

  constructor(room: number) {
    this.room = room;
  }

  /** Spends the bytes if they are there. If not, the record ends here. */
  take(bytes: number): boolean {
    if (bytes > this.room) {
      this.room = 0;
      this.cut = true;
      return false;
    }
    this.room -= bytes;
    return true;
  }

  /** All of a text, or nothing: for numbers and keys, of which a part would be a lie. */
  whole(text: string): string {
    return this.take(Buffer.byteLength(text)) ? text : "";
  }

  /** The longest start of a text that fits when escaped. It splits no character and no escape. */
  fit(text: string, escapeText: Escape): string {
    let result = "";
    let start = 0;
    let step = 4096;
    while (start < text.length) {
      const splitsPair = (text.codePointAt(start + step - 1) ?? 0) > 0xffff;
      const end = start + step + (splitsPair ? 1 : 0);
      const piece = escapeText(text.slice(start, end));
      const bytes = Buffer.byteLength(piece);
      if (bytes > this.room && step > 1) {
        step >>= 2;
        continue;
      }
      if (!this.take(bytes)) break;
      result += piece;
      start = end;
    }
    return result;
  }
}
