import * as core from "filechannel";
import * as log from "filechannel/log";
import * as pino from "filechannel/pino";
import * as ship from "filechannel/ship";
import * as winston from "filechannel/winston";
import { mainJob } from "./main-job.mjs";

void mainJob({ core, ship, log, pino, winston });
