// Made afresh for each test file, so that the repository holds no private key and nothing expires.
import { generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

const DAY_MS = 86_400_000;

/** One DER value of less than 64 KiB. */
function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const objectId = (hex) => der(0x06, Buffer.from(hex, "hex"));
const named = (commonName) => sequence(der(0x31, sequence(objectId("550403"), der(0x0c, commonName))));
const utcTime = (ms) => der(0x17, `${new Date(ms).toISOString().replace(/\D/g, "").slice(2, 14)}Z`);
const extension = (id, value) => sequence(objectId(id), der(0x04, value));

const ECDSA_WITH_SHA256 = sequence(objectId("2a8648ce3d040302"));
const IS_AUTHORITY = extension("551d13", sequence(der(0x01, [0xff])));
const IS_LOOPBACK = extension("551d11", sequence(der(0x82, "localhost"), der(0x87, [127, 0, 0, 1])));

/** A certificate for localhost and 127.0.0.1, or with no `issuer`, an authority. */
function issue(name, issuer) {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const key = privateKey.export({ type: "pkcs8", format: "pem" });
  const claims = sequence(
    der(0xa0, der(0x02, [2])),
    der(0x02, [1], randomBytes(8)),
    ECDSA_WITH_SHA256,
    named(issuer?.name ?? name),
    sequence(utcTime(Date.now() - DAY_MS), utcTime(Date.now() + DAY_MS)),
    named(name),
    publicKey.export({ type: "spki", format: "der" }),
    der(0xa3, sequence(issuer ? IS_LOOPBACK : IS_AUTHORITY)),
  );
  const signature = der(0x03, [0], sign("sha256", claims, issuer?.key ?? key));
  const lines = sequence(claims, ECDSA_WITH_SHA256, signature)
    .toString("base64")
    .match(/.{1,64}/g);
  return { name, key, cert: `-----BEGIN CERTIFICATE-----\n${lines.join("\n")}\n-----END CERTIFICATE-----\n` };
}

const authority = issue("test authority");
const server = issue("localhost", authority);
const client = issue("client", authority);
const outsider = issue("outsider", issue("another authority"));

/** TLS options for a server. Add `trusting` to make it verify clients. */
export const serving = { cert: server.cert, key: server.key };
/** TLS options for a client that trusts that server. */
export const trusting = { ca: authority.cert };
/** ...and has a certificate that the server trusts. */
export const identified = { ...trusting, cert: client.cert, key: client.key };
/** ...or one that it does not. */
export const unknown = { ...trusting, cert: outsider.cert, key: outsider.key };

const folder = mkdtempSync(join(tmpdir(), "filechannel-certificates-"));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

function saved(name, pem) {
  writeFileSync(join(folder, name), pem);
  return join(folder, name);
}

/** The same, as paths. */
export const files = {
  ca: saved("ca.pem", authority.cert),
  serverCert: saved("server.pem", server.cert),
  serverKey: saved("server.key", server.key),
  clientCert: saved("client.pem", client.cert),
  clientKey: saved("client.key", client.key),
};
