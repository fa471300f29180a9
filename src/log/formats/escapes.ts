/// <reference lib="es2024.string" />
import type { Budget } from "./budget.js";

/** What ends a line for some reader, drives a terminal, or reorders the text on a screen. */
const CONTROLS = String.raw`\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069`;

const EACH_CONTROL = new RegExp(`[${CONTROLS}]`, "gu");
const NOT_A_WORD = new RegExp(String.raw`[${CONTROLS}\p{Cs}\s="\\\ufffd]|^(?:null)?$`, "u");
const NOT_A_SENTENCE = new RegExp(String.raw`[${CONTROLS}\p{Cs}="]`, "u");
const EACH_NOT_IN_A_NAME = new RegExp(String.raw`[${CONTROLS}\s="\\%\ufffd]`, "gu");
const PLAIN_ASCII = /^[ -[\]-~]*$/;
const PLAIN_TEXT = new RegExp(String.raw`^[^${CONTROLS}\ud800-\udfff\\]*$`);

/** `\uXXXX` for each UTF-16 unit. */
export function unicodeEscape(text: string): string {
  return text.replace(/[\s\S]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Makes text safe to show, though not to parse. */
export function escapeControls(text: string): string {
  return text.toWellFormed().replace(EACH_CONTROL, unicodeEscape);
}

/** The inside of a quoted string, for JSON and logfmt alike. */
export function escapeText(text: string): string {
  if (PLAIN_TEXT.test(text)) return escapeQuotes(text);
  return escapeControls(JSON.stringify(text.toWellFormed()).slice(1, -1));
}

function escapeQuotes(text: string): string {
  let escaped = "";
  let start = 0;
  for (let at = text.indexOf('"'); at !== -1; at = text.indexOf('"', at + 1)) {
    escaped += `${text.slice(start, at)}\\`;
    start = at;
  }
  return start === 0 && escaped === "" ? text : escaped + text.slice(start);
}

/** For keys that cannot be quoted. Percent-encoding keeps different keys different. */
export function escapeName(name: string): string {
  return name.toWellFormed().replace(EACH_NOT_IN_A_NAME, encodeURIComponent);
}

/** A field cannot take the name of a part of the record: it gets an underscore, and so does that name. */
export function unreserved(key: string): string {
  return /^(?:time|level|msg|truncated)_*$/.test(key) ? `${key}_` : key;
}

/** As much of the text as fits, in quotes. Empty if not even the quotes fit. */
export function quoted(text: string, budget: Budget): string {
  // An escape is at most six bytes. Most text is ASCII, where a length is a count of bytes.
  if (6 * text.length + 2 <= budget.room) {
    const isAscii = PLAIN_ASCII.test(text);
    const escaped = isAscii ? escapeQuotes(text) : escapeText(text);
    budget.room -= (isAscii ? escaped.length : Buffer.byteLength(escaped)) + 2;
    return `"${escaped}"`;
  }
  return budget.take(2) ? `"${budget.fit(text, escapeText)}"` : "";
}

/** Text as one value between spaces: bare if that is unmistakable, and else quoted. */
export function word(text: string, budget: Budget): string {
  return bareUnless(NOT_A_WORD, text, budget);
}

/** Text that may hold spaces, but nothing that looks like a `key=value` after it. */
export function sentence(text: string, budget: Budget): string {
  return bareUnless(NOT_A_SENTENCE, text, budget);
}

function bareUnless(pattern: RegExp, text: string, budget: Budget): string {
  const fits = text.length <= budget.room && Buffer.byteLength(text) <= budget.room;
  return fits && !pattern.test(text) ? budget.whole(text) : quoted(text, budget);
}
