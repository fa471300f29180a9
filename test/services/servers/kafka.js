import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { Admin, Consumer } from "@platformatic/kafka";
import { installKafka } from "./install.js";
import { eventually, freePort, ServerProcess } from "./process.js";

export const USER = { username: "shipper", password: "pa55-w0rd" };

const LOGIN = "org.apache.kafka.common.security";

/** Clients go where the broker tells them, so the listener GATED advertises the port of the gate before it. */
function configuration(folder, ports, gatePort, files) {
  const names = Object.keys(ports);
  const advertised = { ...ports, GATED: gatePort };
  const protocols = { SASL: "SASL_PLAINTEXT", TLS: "SASL_SSL", MUTUAL: "SSL" };
  return `
    process.roles=broker,controller
    node.id=1
    log.dirs=${folder}/data
    controller.quorum.voters=1@127.0.0.1:${ports.CONTROLLER}
    controller.listener.names=CONTROLLER
    inter.broker.listener.name=PLAIN
    listeners=${names.map((name) => `${name}://127.0.0.1:${ports[name]}`)}
    advertised.listeners=${names.map((name) => `${name}://127.0.0.1:${advertised[name]}`)}
    listener.security.protocol.map=${names.map((name) => `${name}:${protocols[name] ?? "PLAINTEXT"}`)}
    num.network.threads=1
    offsets.topic.replication.factor=1
    offsets.topic.num.partitions=1
    group.initial.rebalance.delay.ms=0
    log.cleaner.dedupe.buffer.size=2000000
    sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER
    listener.name.tls.sasl.enabled.mechanisms=SCRAM-SHA-512
    listener.name.sasl.plain.sasl.jaas.config=${LOGIN}.plain.PlainLoginModule required user_${USER.username}="${USER.password}";
    listener.name.sasl.scram-sha-256.sasl.jaas.config=${LOGIN}.scram.ScramLoginModule required;
    listener.name.sasl.scram-sha-512.sasl.jaas.config=${LOGIN}.scram.ScramLoginModule required;
    listener.name.sasl.oauthbearer.sasl.jaas.config=${LOGIN}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";
    listener.name.tls.scram-sha-512.sasl.jaas.config=${LOGIN}.scram.ScramLoginModule required;
    listener.name.mutual.ssl.client.auth=required
    ssl.keystore.type=PEM
    ssl.keystore.location=${folder}/identity.pem
    ssl.truststore.type=PEM
    ssl.truststore.location=${files.ca}
  `;
}

/** One broker in KRaft mode. The caller removes `server`, also if `start` fails. */
export class KafkaBroker {
  server = new ServerProcess();
  ports = {};

  async start(certificateFiles) {
    const { folder } = this.server;
    for (const name of ["CONTROLLER", "PLAIN", "GATED", "SASL", "TLS", "MUTUAL"]) {
      this.ports[name] = await freePort();
    }
    this.gatePort = await freePort();
    const identity = [certificateFiles.serverKey, certificateFiles.serverCert].map((path) =>
      readFileSync(path),
    );
    writeFileSync(join(folder, "identity.pem"), identity.join("\n"));
    const properties = join(folder, "server.properties");
    writeFileSync(properties, configuration(folder, this.ports, this.gatePort, certificateFiles));

    const flags = ["-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"];
    const java = [...flags, `-Djava.io.tmpdir=${folder}`, "-cp", `${installKafka()}/*`];
    const users = [256, 512].map(
      (bits) => `--add-scram=SCRAM-SHA-${bits}=[name=${USER.username},password=${USER.password}]`,
    );
    const format = ["format", "--cluster-id=ZmlsZWNoYW5uZWwtdGVzdA", `--config=${properties}`, ...users];
    await promisify(execFile)("java", [...java, "kafka.tools.StorageTool", ...format]);
    await this.server.start({
      command: ["java", ...java, "kafka.Kafka", properties],
      ready: /Kafka Server started/,
    });
  }

  address(listener) {
    return `127.0.0.1:${listener === "GATED" ? this.gatePort : this.ports[listener]}`;
  }

  /** Resolves once the topic's partitions take records. */
  async createTopic(topic, { partitions = 1, ...settings } = {}) {
    const configs = Object.entries(settings).map(([name, value]) => ({ name, value: String(value) }));
    await this.#using(Admin, (admin) =>
      admin.createTopics({ topics: [topic], partitions, replicas: 1, configs }),
    );
    await this.#endOffsets(topic);
  }

  /** Every record of a topic, as `{ partition, key, value, id }`, in order within each partition. */
  async records(topic) {
    const ends = await this.#endOffsets(topic);
    const total = Number(ends.reduce((sum, end) => sum + end));
    if (total === 0) return [];
    return this.#using(Consumer, async (consumer) => {
      const records = [];
      for await (const record of await consumer.consume({
        topics: [topic],
        mode: "earliest",
        autocommit: false,
      })) {
        const { partition, key, value, headers } = record;
        const id = [...headers].find(([name]) => String(name) === "filechannel-id")?.[1];
        if (records.push({ partition, key: key?.toString(), value, id: id?.toString() }) === total) break;
      }
      return records;
    });
  }

  async #endOffsets(topic) {
    const list = (consumer) => consumer.listOffsets({ topics: [topic] });
    return (await eventually(() => this.#using(Consumer, list))).get(topic);
  }

  async #using(Client, use) {
    const client = new Client({
      clientId: "test",
      groupId: crypto.randomUUID(),
      bootstrapBrokers: [this.address("PLAIN")],
      connectTimeout: 60_000,
      timeout: 60_000,
      requestTimeout: 120_000,
      retries: 200,
      retryDelay: 100,
      maxWaitTime: 100,
    });
    try {
      return await use(client);
    } finally {
      await (client instanceof Consumer ? client.close(true) : client.close());
    }
  }
}
