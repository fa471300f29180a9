/// <reference lib="es2024.string" />
import type { Budget } from "./budget.js";

/** What ends a line for some reader, drives a terminal, or reorders the text on a screen. */
const CONTROLS = String.raw`\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}`;

const EACH_CONTROL = new RegExp(`[${CONTROLS}]`, "gu");
const NOT_A_WORD = new RegExp(String.raw`[${CONTROLS}\p{Cs}\s="\\\ufffd]|^(?:null)?$`, "u");
const NOT_A_SENTENCE = new RegExp(String.raw`[${CONTROLS}\p{Cs}="]`, "u");
const EACH_NOT_IN_A_NAME = new RegExp(String.raw`[${CONTROLS}\s="\\%\ufffd]`, "gu");
const NOT_PLAIN_ASCII = /[^ !#-[\]-~]/;
const NOT_PRINTABLE_ASCII = /[^ -~]/;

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
  return escapeControls(JSON.stringify(text.toWellFormed()).slice(1, -1));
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
  if (text.length + 2 <= budget.room) {
    // Most text is ASCII, where a length is a count of bytes.
    if (!NOT_PLAIN_ASCII.test(text)) {
      budget.room -= text.length + 2;
      return `"${text}"`;
    }
    if (2 * text.length + 2 <= budget.room && !NOT_PRINTABLE_ASCII.test(text)) {
      const literal = JSON.stringify(text);
      budget.room -= literal.length;
      return literal;
    }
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
