import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { installDebianServers } from "./install.js";
import { eventually, freePort, ServerProcess } from "./process.js";

const FIELDS = {
  facility: "syslogfacility-text",
  severity: "syslogseverity-text",
  version: "protocol-version",
  hostname: "hostname",
  app: "app-name",
  message: "msg",
};

/** Its own escaping is off, so that a record holds what was sent. It never opens the system's socket. */
function configuration(folder, ports, files) {
  const properties = Object.entries(FIELDS).map(
    ([key, name]) => `property(outname="${key}" name="${name}" format="jsonf")`,
  );
  return `
    global(
      workDirectory="${folder}" parser.escapeControlCharactersOnReceive="off" net.enableDNS="off"
      processInternalMessages="on"
      defaultNetstreamDriverCAFile="${files.ca}"
      defaultNetstreamDriverCertFile="${files.serverCert}" defaultNetstreamDriverKeyFile="${files.serverKey}"
    )
    module(load="imudp")
    module(load="imptcp")
    module(load="imtcp" streamDriver.name="ossl" streamDriver.mode="1" streamDriver.authMode="x509/certvalid")
    module(load="imuxsock" sysSock.use="off")
    template(name="json" type="list" option.jsonf="on") {
      property(outname="time" name="timereported" dateFormat="rfc3339" format="jsonf")
      ${properties.join("\n")}
    }
    ruleset(name="store") { action(type="omfile" file="${folder}/records" template="json") }
    input(type="imudp" address="127.0.0.1" port="${ports.udp}" rcvBufSize="4m" ruleset="store")
    input(type="imptcp" address="127.0.0.1" port="${ports.tcp}" ruleset="store")
    input(type="imtcp" address="127.0.0.1" port="${ports.tls}" ruleset="store")
    input(type="imptcp" path="${folder}/stream" ruleset="store")
    input(type="imuxsock" socket="${folder}/datagram" ruleset="store")
    input(type="imuxsock" socket="${folder}/parsed" useSpecialParser="off" parseHostname="on" ruleset="store")
    action(type="omfile" file="${folder}/own")
  `;
}

/**
 * Runs rsyslog until the test ends, with an input for each transport. TLS requires a client certificate.
 * `records(count)` waits for that many, and gives all that it has parsed.
 */
export async function startRsyslog(certificateFiles) {
  const root = installDebianServers();
  const architecture = readdirSync(join(root, "usr/lib")).find((name) => name.includes("-linux-"));
  const libraries = join(root, "usr/lib", architecture);
  const server = new ServerProcess();
  onTestFinished(() => server.remove());
  const { folder } = server;
  const ports = { udp: await freePort(), tcp: await freePort(), tls: await freePort() };
  writeFileSync(join(folder, "conf"), configuration(folder, ports, certificateFiles));
  const modules = join(libraries, "rsyslog");
  await server.start({
    command: [join(root, "usr/sbin/rsyslogd"), "-n", "-iNONE", "-f", join(folder, "conf"), "-M", modules],
    env: { LD_LIBRARY_PATH: libraries },
  });
  // It logs its own start once every input is open.
  await eventually(() => readFileSync(join(folder, "own"), "utf8").includes("] start"));

  const read = () => {
    const path = join(folder, "records");
    const lines = existsSync(path) ? readFileSync(path, "utf8").split("\n").slice(0, -1) : [];
    return lines.map((line) => JSON.parse(line));
  };
  return {
    server,
    urls: {
      udp: `syslog+udp://127.0.0.1:${ports.udp}`,
      tcp: `syslog+tcp://127.0.0.1:${ports.tcp}`,
      tls: `syslog+tls://127.0.0.1:${ports.tls}`,
      stream: `syslog+unix://${folder}/stream`,
      datagram: `syslog+unix://${folder}/datagram`,
      parsedDatagram: `syslog+unix://${folder}/parsed`,
    },
    async records(count) {
      await eventually(() => read().length >= count);
      return read();
    },
  };
}
