// The application. It appends a log's lines, and tells its parent how many are confirmed as on disk.
import { openFileChannel } from "filechannel";
import { linesOf } from "./log-file.js";

const { dir, file, groupSize, rotateThreshold, holdAt } = JSON.parse(process.argv[2]);
process.on("disconnect", () => process.exit());

const channel = openFileChannel(dir, { rotateThreshold });
const recovered = channel.stats().written.messages;
process.send({ recovered });

let position = 0;
for await (const line of linesOf(file)) {
  if (++position <= recovered) continue;
  if (position % groupSize === 0) {
    await channel.append(line);
    process.send({ confirmed: position });
  } else {
    channel.write(line);
  }
  // The run that is to be killed must not finish first, however late the signal comes.
  if (position === holdAt) await new Promise(() => {});
}
await channel.close();
process.send({ confirmed: position }, () => process.disconnect());
