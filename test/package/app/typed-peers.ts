import { destination } from "filechannel/pino";
import { FileChannelTransport } from "filechannel/winston";
import pino from "pino";
import winston from "winston";

pino(destination("pino")).info("typed");
winston.createLogger({ transports: [new FileChannelTransport({ dir: "winston", level: "warn" })] });
// @ts-expect-error: the types are real, and not `any`.
new FileChannelTransport({ dir: 1 });
