// Puts the servers that the service tests start into .cache/. Needs Debian, root, Go, Java and Maven.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const here = fileURLToPath(new URL(".", import.meta.url));
const cache = join(here, "../../../.cache/services");

// Unpacked, not installed: installing would register system daemons, and may start them.
const DEBIAN_SERVERS = ["rsyslog", "rsyslog-openssl", "nats-server"];
const DEBIAN_LIBRARIES = ["libestr0", "libfastjson4"];

function run(cwd, command, ...args) {
  execFileSync(command, args, { cwd, stdio: ["ignore", "inherit", "inherit"] });
}

/** The folder that `fill` made from this recipe. It gets its name only once it is complete. */
function cached(name, recipe, fill) {
  const folder = join(cache, `${name}-${createHash("sha256").update(recipe).digest("hex").slice(0, 12)}`);
  if (existsSync(folder)) return folder;
  console.error(`Installing ${name} into ${folder}`);
  const partial = `${folder}.partial`;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  fill(partial);
  renameSync(partial, folder);
  return folder;
}

function sources(name) {
  const files = readdirSync(join(here, name)).sort();
  return files.map((file) => readFileSync(join(here, name, file), "utf8")).join("");
}

/** A root directory that holds rsyslog, nats-server and the libraries that a plain Debian lacks. */
export function installDebianServers() {
  const packages = [...DEBIAN_SERVERS, ...DEBIAN_LIBRARIES];
  return cached("debian", packages.join(), (folder) => {
    run(folder, "apt-get", "update", "-qq");
    run(folder, "apt-get", "download", "-qq", ...packages);
    for (const archive of readdirSync(folder)) {
      run(folder, "dpkg-deb", "--extract", archive, ".");
      rmSync(join(folder, archive));
    }
  });
}

/** A folder with the jars of the Kafka broker. */
export function installKafka() {
  return cached("kafka", sources("kafka"), (folder) => {
    const goal = "org.apache.maven.plugins:maven-dependency-plugin:3.11.0:copy-dependencies";
    run(
      join(here, "kafka"),
      "mvn",
      "-B",
      "-q",
      goal,
      "-DincludeScope=runtime",
      `-DoutputDirectory=${folder}`,
    );
  });
}

/** The path of our program around the OpenTelemetry Collector's OTLP receiver. */
export function installCollector() {
  const built = cached("collector", sources("collector"), (folder) => {
    run(join(here, "collector"), "go", "build", "-buildvcs=false", "-o", join(folder, "collector"), ".");
  });
  return join(built, "collector");
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  installDebianServers();
  installKafka();
  installCollector();
}
