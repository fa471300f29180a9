/** The message with that number. Some are empty, and a few are larger than the write buffer. */
export function messageAt(number) {
  const size = number % 5 === 0 ? 0 : number % 1009 === 1 ? 300_000 : (number * 37) % 700;
  return Buffer.alloc(size, `${number} `);
}
