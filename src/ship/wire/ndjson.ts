import { isUtf8 } from "node:buffer";
import type { OutgoingMessage } from "../destination.js";

const OPEN_BRACE = 0x7b;

/**
 * One JSON object a line, whatever the messages hold. With `idField`, each object also gets its id.
 *
 * The work is done on Latin-1 strings, a character for each byte. JSON's syntax is all ASCII and leaves
 * other bytes alone, so UTF-8 passes through untouched without the cost of decoding and encoding it.
 */
export function encodeNdjson(messages: readonly OutgoingMessage[], idField?: string): Buffer {
  const idKey = idField && `{${toLatin1Json(idField)}:`;
  let lines = "";
  for (const { id, data } of messages) {
    const object = toObject(data);
    if (idKey) {
      const rest = object.slice(object.indexOf("{") + 1);
      lines += `${idKey}${toLatin1Json(id)}${/^\s*\}/.test(rest) ? "" : ","}${rest}\n`;
    } else lines += `${object}\n`;
  }
  return Buffer.from(lines, "latin1");
}

function toObject(data: Buffer): string {
  if (!isUtf8(data)) return `{"message":"${data.toString("base64")}","encoding":"base64"}`;
  const text = data.toString("latin1");
  const candidate = data[0] === OPEN_BRACE || /^[ \t]+\{/.test(text);
  // Loggers end a record with a line break, which is no part of it.
  const line = candidate && text.endsWith("\n") ? text.slice(0, text.endsWith("\r\n") ? -2 : -1) : text;
  return candidate && isOneLineOfJson(line) ? line : `{"message":${JSON.stringify(text)}}`;
}

function isOneLineOfJson(text: string): boolean {
  if (text.includes("\n") || text.includes("\r")) return false;
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function toLatin1Json(text: string): string {
  return Buffer.from(JSON.stringify(text)).toString("latin1");
}
