// Strict readers, written from each format's own rules. They share nothing with the formats under test.

function scanner(text) {
  let rest = text;
  return {
    done: () => rest === "",
    accept(pattern) {
      const match = new RegExp(`^(?:${pattern.source})`, "su").exec(rest);
      if (match) rest = rest.slice(match[0].length);
      return match?.[0];
    },
    expect(pattern) {
      const token = this.accept(pattern);
      if (token === undefined) throw new Error(`Expected ${pattern} at ${JSON.stringify(rest)} in ${text}`);
      return token;
    },
  };
}

const QUOTED = /"(?:[^"\\]|\\.)*"/;

/** The top-level `[key, value]` pairs, with the repeats that `JSON.parse` would hide. */
export function parseJson(line) {
  const values = JSON.parse(line);
  const keys = [];
  let depth = 0;
  for (const [token, colon] of line.matchAll(/"(?:[^"\\]|\\.)*"(:)?|[[\]{}]/g)) {
    if (token === "{" || token === "[") depth++;
    else if (token === "}" || token === "]") depth--;
    else if (colon && depth === 1) keys.push(JSON.parse(token.slice(0, -1)));
  }
  return keys.map((key) => [key, values[key]]);
}

export function parseLogfmt(line) {
  const input = scanner(line);
  const pairs = [];
  while (!input.done()) {
    const key = input.expect(/[^\0- ="\ufffd]+=/).slice(0, -1);
    const quoted = input.accept(QUOTED);
    pairs.push([key, quoted === undefined ? input.expect(/[^\0- ="\ufffd]*/) : JSON.parse(quoted)]);
    input.expect(/ |$/);
  }
  return pairs;
}

/** A quoted or bare message, and then logfmt. */
export function parseMessageAndPairs(text) {
  const input = scanner(text);
  const quoted = input.accept(QUOTED);
  const msg = quoted === undefined ? input.expect(/[^="]*?(?= [^ =]+=| ?$)/) : JSON.parse(quoted);
  return [["msg", msg], ...parseLogfmt(input.expect(/.*/).trimStart())];
}

export function parseInflux(line) {
  const input = scanner(line);
  const name = () => input.expect(/(?:[^,= \\]|\\[,= ])+/).replace(/\\(.)/g, "$1");
  const pair = (value) => [name(), input.expect(/=/) && value()];
  function fieldValue() {
    const quoted = input.accept(QUOTED);
    if (quoted !== undefined) return JSON.parse(quoted);
    const token = input.expect(/true|false|-?\d+i|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?/);
    return token.endsWith("i") ? BigInt(token.slice(0, -1)) : JSON.parse(token);
  }
  const point = { measurement: input.expect(/[^#, ][^, ]*/), tags: [], fields: [] };
  while (input.accept(/,/)) point.tags.push(pair(name));
  input.expect(/ /);
  do point.fields.push(pair(fieldValue));
  while (input.accept(/,/));
  return { ...point, time: BigInt(input.expect(/ \d+$/)) };
}
