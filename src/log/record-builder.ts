import { Computed, type Entry } from "./computed.js";
import { Budget } from "./formats/budget.js";
import { describeThrown, isError, readProperty, unreadable } from "./formats/thrown.js";
import { jsonValue, shownFields, textOf } from "./formats/values.js";
import { type Fields, type Level, type LogRecord, setField } from "./record.js";

/** A logger's fields in the order in which they were bound, repeats included. */
export type Bindings = readonly (readonly [key: string, value: unknown])[];

type Draft = { -readonly [Key in keyof LogRecord]: LogRecord[Key] } & {
  fields: Fields;
  replaced: [string, unknown][] | undefined;
};

const PLACEHOLDER = /%[sdifjoO%]/g;

const asItIs = (text: string) => text;

/** Never throws: fields that cannot be listed become a note. */
export function bindingsOf(fields: object): Bindings {
  try {
    const shown = shownFields(fields);
    return Object.keys(shown).map((key) => [key, readProperty(shown, key)]);
  } catch (error) {
    return [["fields", unreadable(error)]];
  }
}

/**
 * Makes sense of the arguments of a log call, whatever they are. The first string is the message, and its
 * placeholders take the arguments after it. Of the rest, objects are fields, the first error is `err`,
 * and anything else is added to the message.
 */
export function buildRecord(
  level: Level,
  args: unknown[],
  bindings: Bindings,
  maxBytes: number,
  entry: Entry,
): LogRecord {
  const time = Date.now();
  const draft: Draft = { time, level, msg: "", fields: {}, replaced: undefined, maxBytes, truncated: false };
  for (const binding of bindings) addField(draft, binding[0], binding[1], entry);
  const [first, second] = args;
  if (typeof first === "string" && args.length === 1) {
    draft.msg = first;
  } else if (
    typeof first === "string" &&
    args.length === 2 &&
    isLiteral(first, maxBytes) &&
    isFields(second)
  ) {
    draft.msg = first;
    addFields(draft, second, entry);
  } else {
    addArguments(draft, args, entry);
  }
  return draft;
}

function isLiteral(message: string, maxBytes: number): boolean {
  return message.length <= maxBytes && !message.includes("%");
}

function isFields(value: unknown): value is object {
  if (typeof value !== "object" || value === null) return false;
  try {
    if (Object.getPrototypeOf(value) === Object.prototype) return true;
    return Object.prototype.toString.call(value) === "[object Object]" && !isError(value);
  } catch {
    return false;
  }
}

function addField(draft: Draft, key: string, value: unknown, entry: Entry): void {
  if (value === undefined) return;
  if (Object.hasOwn(draft.fields, key)) {
    draft.replaced ??= [];
    draft.replaced.push([key, draft.fields[key]]);
  }
  setField(draft.fields, key, Computed.resolve(value, draft.time, entry));
}

function addFields(draft: Draft, fields: object, entry: Entry): void {
  try {
    const shown = shownFields(fields);
    const keys = Object.keys(shown);
    // No format writes a field in less than four bytes.
    if (keys.length > draft.maxBytes / 4) [keys.length, draft.truncated] = [draft.maxBytes >> 2, true];
    for (const key of keys) addField(draft, key, readProperty(shown, key), entry);
  } catch (error) {
    addField(draft, "fields", unreadable(error), entry);
  }
}

function addArguments(draft: Draft, args: unknown[], entry: Entry): void {
  const budget = new Budget(draft.maxBytes);
  const parts: string[] = [];
  let error: Error | undefined;
  let hasMessage = false;
  while (args.length > 0) {
    const value = args.shift();
    if (typeof value === "string" && !hasMessage) {
      hasMessage = true;
      parts.push(args.length === 0 ? budget.fit(value, asItIs) : interpolate(value, args, budget));
    } else if (error === undefined && isError(value)) {
      error = value;
      addField(draft, "err", error, entry);
    } else if (isFields(value)) {
      addFields(draft, value, entry);
    } else if (value !== undefined && !budget.cut) {
      parts.push(argumentText("%s", value, budget));
    }
  }
  if (parts.length === 0 && error) parts.push(argumentText("%s", readProperty(error, "message"), budget));
  draft.msg = parts.join(" ");
  draft.truncated ||= budget.cut;
}

/** Fills the placeholders from the front of `args`, and takes those out. */
function interpolate(pattern: string, args: unknown[], budget: Budget): string {
  let text = "";
  let end = 0;
  for (const { 0: placeholder, index } of pattern.slice(0, budget.room).matchAll(PLACEHOLDER)) {
    const isEscape = placeholder === "%%";
    if (!isEscape && !canFill(placeholder, args)) continue;
    text += budget.fit(pattern.slice(end, index), asItIs);
    text += argumentText(placeholder, isEscape ? "%" : args.shift(), budget);
    end = index + 2;
  }
  return text + budget.fit(pattern.slice(end), asItIs);
}

/** A number's placeholder takes no object, so that the `%d0` of a URL does not swallow the fields. */
function canFill(placeholder: string, args: unknown[]): boolean {
  return args.length > 0 && !(/[dif]/.test(placeholder) && typeof args[0] === "object" && args[0] !== null);
}

function argumentText(placeholder: string, value: unknown, budget: Budget): string {
  if (/[joO]/.test(placeholder)) return jsonValue(value, budget);
  if (isError(value)) return budget.fit(describeThrown(value), asItIs);
  const shown = placeholder === "%i" && typeof value === "number" ? Math.trunc(value) : value;
  return budget.fit(textOf(shown, budget), asItIs);
}
