import { checkOptions } from "../../checks.js";
import type { Format } from "../record.js";
import { Budget } from "./budget.js";
import { escapeText, quoted, unreserved } from "./escapes.js";
import { membersWriter } from "./members.js";
import { TIME_RULE, type TimeOption, timeWriter } from "./time-option.js";
import { jsonValue } from "./values.js";

const CUT_END = ',"truncated":true}';
const FIXED_BYTES = `{"time":"","level":"trace","msg":""${CUT_END}`.length;

const writeFields = membersWriter(",", (key) => `"${escapeText(unreserved(key))}":`);

/** One JSON object on one line: `time`, `level`, `msg`, and then the fields. */
export function json(options: TimeOption = {}): Format {
  checkOptions(options, TIME_RULE);
  const writeTime = timeWriter(options);
  return (record, maxBytes) => {
    const budget = new Budget(maxBytes - FIXED_BYTES);
    const time = jsonValue(writeTime(record.time), budget) || '""';
    const msg = quoted(record.msg, budget) || '""';
    const fields = writeFields(record.fields, budget, ",", jsonValue);
    const end = budget.cut || record.truncated ? CUT_END : "}";
    return `{"time":${time},"level":"${record.level}","msg":${msg}${fields}${end}`;
  };
}

/** `json`, after the record separator of RFC 7464. The line ending that an output adds completes it. */
export function jsonSequence(options: TimeOption = {}): Format {
  const format = json(options);
  return (record, maxBytes) => `\x1e${format(record, maxBytes - 1)}`;
}
