// What a user of toxiproxy would write. It runs under Node, and knows nothing of netrex.
import assert from "node:assert/strict";
import process from "node:process";
import { beforeEach, test } from "node:test";
import Redis from "ioredis";
import client from "toxiproxy-node-client";

const toxiproxy = new client.Toxiproxy(process.env.TOXIPROXY_URL);
const wanted = { name: "redis", listen: "127.0.0.1:0", upstream: process.env.REDIS };
const { redis: proxy } = await toxiproxy.populate([wanted]);

async function connect(t, options = { retryStrategy: null }) {
  const redis = new Redis(`redis://${proxy.listen}`, options).on("error", () => {});
  t.after(() => redis.disconnect());
  assert.equal(await redis.ping(), "PONG");
  return redis;
}

const add = (type, attributes, stream = "downstream") =>
  proxy.addToxic({ name: type, type, stream, toxicity: 1, attributes });

beforeEach(() => toxiproxy.reset());

test("proxies are made, found and removed", async () => {
  const other = await toxiproxy.createProxy({ ...wanted, name: "other" });
  await assert.rejects(toxiproxy.createProxy({ ...wanted, name: "other" }), /409/);
  assert.deepEqual(Object.keys(await toxiproxy.getAll()), ["redis", "other"]);
  assert.equal((await toxiproxy.get("other")).listen, other.listen);
  await other.remove();
  await assert.rejects(toxiproxy.get("other"), /404/);
  assert.match(await toxiproxy.getVersion(), /2\.\d+\.\d+/);
});

test("latency slows an open connection, until it is updated", async (t) => {
  const redis = await connect(t);
  const toxic = await add("latency", { latency: 200 });
  const started = performance.now();
  await redis.set("key", "value");
  assert.ok(performance.now() - started >= 200);
  await toxic.update({ ...toxic.toJson(), attributes: { latency: 3_600_000 } });
  const reply = redis.get("key");
  assert.equal((await proxy.getToxic("latency")).attributes.latency, 3_600_000);
  await toxic.remove();
  assert.equal(await reply, "value");
});

test("a big value survives slicing and a thin line", async (t) => {
  const redis = await connect(t);
  await add("slicer", { average_size: 100, size_variation: 50, delay: 10 });
  await add("bandwidth", { rate: 1000 }, "upstream");
  const value = "0123456789".repeat(10_000);
  await redis.set("big", value);
  assert.equal(await redis.get("big"), value);
});

test("a command times out in a black hole", async (t) => {
  const redis = await connect(t, { retryStrategy: null, commandTimeout: 2_000 });
  await add("timeout", { timeout: 0 });
  await assert.rejects(redis.ping(), /timed out/);
});

test("a command fails when the connection breaks", async (t) => {
  for (const [type, attributes] of [["reset_peer", {}], ["limit_data", { bytes: 3 }]]) {
    const redis = await connect(t);
    const toxic = await add(type, attributes);
    await assert.rejects(redis.ping(), /closed|ECONNRESET/);
    await toxic.remove();
  }
});

test("the client reconnects after an outage", async (t) => {
  const redis = await connect(t, { retryStrategy: () => 20, maxRetriesPerRequest: null });
  const before = await redis.client("ID");
  const closed = new Promise((resolve) => redis.once("close", resolve));
  await proxy.update({ ...proxy.toJson(), enabled: false });
  await closed;
  await proxy.update({ ...proxy.toJson(), enabled: true });
  assert.notEqual(await redis.client("ID"), before);
});
