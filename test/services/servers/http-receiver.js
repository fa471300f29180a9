// Usage: node http-receiver.js PORT FILE. Appends each NDJSON request to FILE, and then confirms it.
import { appendFileSync } from "node:fs";
import { createServer } from "node:http";

const [port, file] = process.argv.slice(2);

createServer((request, response) => {
  const chunks = [];
  request.on("data", (chunk) => chunks.push(chunk));
  request.on("end", () => {
    // The newline ends a line that a kill tore.
    appendFileSync(file, `\n${Buffer.concat(chunks)}`);
    response.writeHead(204).end();
  });
}).listen(Number(port), "127.0.0.1", () => console.log("receiver is ready"));
