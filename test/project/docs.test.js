import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join, posix } from "node:path";
import { expect, test } from "vitest";
import { startScript } from "../support/command.js";
import { scratch } from "../support/directories.js";
import { filesIn, inProject, readInProject } from "../support/project.js";

const FENCED = /^ *```(.*)\n([\s\S]*?)^ *```$/gm;

const pages = ["README.md", ...filesIn("docs", ".md")];

const samples = pages.flatMap((page) => {
  const text = readInProject(page);
  return [...text.matchAll(FENCED)]
    .map(({ 1: kind, 2: code, index }) => ({
      page,
      line: text.slice(0, index).split("\n").length,
      kind,
      code,
    }))
    .filter(({ kind }) => /^(js|ts|javascript|typescript|[cm]js)\b/.test(kind));
});

const prose = (page) => readInProject(page).replace(FENCED, "");

/** An empty folder, apart from a `node_modules` with this package and all that it is tested with. */
function userFolder() {
  const folder = scratch();
  const modules = join(folder, "node_modules");
  mkdirSync(modules);
  symlinkSync(inProject(), join(modules, "filechannel"), "junction");
  for (const name of readdirSync(inProject("node_modules")).filter((name) => !name.startsWith("."))) {
    symlinkSync(inProject("node_modules", name), join(modules, name), "junction");
  }
  return folder;
}

test("every sample is marked in a way that these tests know", () => {
  expect(samples.filter(({ kind }) => !["js", "js no-run", "ts"].includes(kind))).toEqual([]);
});

test.each(samples.filter(({ kind }) => kind === "js"))("the sample at $page:$line runs", async ({ code }) => {
  const cwd = userFolder();
  writeFileSync(join(cwd, "sample.mjs"), code);
  const { child, ended } = startScript("sample.mjs", [], { cwd });
  child.stdin.end();
  const result = await ended;
  expect(result.code, result.stderr).toBe(0);
});

test("every sample has the right types", async () => {
  const cwd = userFolder();
  for (const { page, line, kind, code } of samples) {
    writeFileSync(join(cwd, `${posix.basename(page)}-${line}.m${kind.slice(0, 2)}`), code);
  }
  // JavaScript has no place for the type of a parameter, so that alone may be missing.
  const strictness = { strict: true, noImplicitAny: false, checkJs: true, skipLibCheck: true };
  const compilerOptions = {
    ...strictness,
    module: "nodenext",
    lib: ["esnext"],
    types: ["node"],
    noEmit: true,
  };
  writeFileSync(join(cwd, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  const { code, stdout } = await startScript(inProject("node_modules/typescript/bin/tsc"), [], { cwd }).ended;
  expect({ code, stdout }).toEqual({ code: 0, stdout: "" });
});

/** As GitHub makes them. */
function anchorsOf(page) {
  return [...prose(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
}

test("every relative link leads to a file, and to a heading in it", () => {
  const links = pages.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!\w+:)([^)\s]+)\)/g)].map(([, target]) => ({ page, target })),
  );
  const broken = links.filter(({ page, target }) => {
    const [path, anchor] = target.split("#");
    const file = path ? posix.join(posix.dirname(page), path) : page;
    return !existsSync(inProject(file)) || (anchor !== undefined && !anchorsOf(file).includes(anchor));
  });
  expect(broken).toEqual([]);
  expect(links.map(({ target }) => target)).toEqual(expect.arrayContaining(pages.slice(1)));
});
