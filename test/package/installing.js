import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { inProject } from "../support/project.js";

/** Without what `npm run` and Git's hooks pass down, which would point a child at this repository. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_config_local_prefix|NODE_PATH|GIT_)/.test(name)),
);

/** Resolves to `{ code, stdout, stderr }`. */
export function attempt(cwd, [program, ...words], input = "") {
  return new Promise((resolve) => {
    const child = execFile(program, words, { cwd, env }, (error, stdout, stderr) =>
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
    child.stdin.on("error", () => {}).end(input);
  });
}

/** Resolves to stdout, and rejects with all the output if the command fails. */
export async function run(cwd, command, input) {
  const { code, stdout, stderr } = await attempt(cwd, command, input);
  if (code !== 0) throw new Error(`${command.join(" ")} ended with ${code}\n${stdout}${stderr}`);
  return stdout;
}

/** Commits the working tree to a new repository, with nothing built or installed. Gives its URL for npm. */
export async function publishToGit(folder) {
  const listing = await run(inProject(), [
    "git",
    "ls-files",
    "-z",
    "--cached",
    "--others",
    "--exclude-standard",
  ]);
  for (const name of listing.split("\0")) {
    if (name && existsSync(inProject(name))) cpSync(inProject(name), join(folder, name));
  }
  const settings = ["user.name=Test", "user.email=test@example.com", "commit.gpgsign=false"];
  const git = (...words) => run(folder, ["git", ...settings.flatMap((each) => ["-c", each]), ...words]);
  await git("init");
  await git("add", "--all");
  await git("commit", "--message", "Publish");
  return `git+${pathToFileURL(folder)}`;
}

/** Gives the tarball's path. */
export async function pack(folder) {
  const printed = await run(inProject(), ["npm", "pack", "--pack-destination", folder]);
  return join(folder, printed.trim().split("\n").at(-1));
}

/** Makes a project with the programs of `app/`. `words` go to `npm install`. */
export async function install(folder, dependencies, ...words) {
  mkdirSync(folder);
  cpSync(inProject("test/package/app"), folder, { recursive: true });
  writeFileSync(join(folder, "package.json"), JSON.stringify({ private: true, dependencies }));
  // npm keeps the locked version of what is needed and drops the rest, so no new release changes a run.
  cpSync(inProject("package-lock.json"), join(folder, "package-lock.json"));
  await run(folder, ["npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...words]);
  return folder;
}
