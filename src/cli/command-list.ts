import type { Command } from "commander";

/** A command as the program knows it before its file is loaded. */
export interface ListedCommand {
  name: string;
  summary: string;
  /** `define` adds the arguments, flags, examples and action to the command that it is given. */
  load(): Promise<{ define(command: Command): void }>;
}

/** In the order of `--help`. Only the command that runs is loaded, which keeps start-up short. */
export const commandList: ListedCommand[] = [];
