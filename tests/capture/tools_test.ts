// Captures that tcpdump and dumpcap take inside a namespace, and that editcap then converts.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { concat } from "@std/bytes/concat";
import { gzipSync } from "node:zlib";
import {
  dissected,
  listed,
  type Packet,
  packetsOf,
  parse,
  pcap,
  pcapng,
  tcpdump,
  tool,
} from "../support/captures.ts";
import { assertSameBytes, noise } from "../support/data.ts";
import { cable, Host } from "../support/namespaces.ts";
import { type Scope, test } from "../support/scope.ts";
import { until } from "../support/wait.ts";

const TOOLS = { needs: ["root", "ip", "tcpdump", "editcap", "tshark", "socat"] };
const [UP, DOWN] = [noise(40_000, 1), noise(60_000, 2)];

function twoHosts(t: Scope) {
  const hosts = [new Host(t), new Host(t)];
  cable(hosts[0], hosts[1]);
  // One segment a packet, as on a real wire.
  for (const host of hosts) host.ip("link set eth1 gso_max_segs 1");
  return hosts;
}

/** socat sends UP to socat, which answers DOWN, over IPv4 and then over IPv6. */
async function talk(t: Scope, [near, far]: Host[]) {
  const answer = `SYSTEM:cat >/dev/null; cat ${t.file("down", DOWN)}`;
  const server = t.spawn(["socat", "-dd", "-t30", "TCP6-LISTEN:7000,fork,ipv6only=0", answer], {
    host: far,
  });
  await server.says(/listening on/);
  for (const address of ["10.0.1.2", "[fd00:1::2]"]) {
    const client = t.spawn(`socat -t30 - TCP:${address}:7000`, { host: near, input: UP });
    assertSameBytes((await client.exit()).bytes, DOWN);
  }
}

const holding = (isEnough: (capture) => boolean) => (path: string) =>
  until(
    `${path} is complete`,
    async () => await parse(Deno.readFileSync(path)).then(isEnough, () => false),
  );

const hasBothTalks = ({ stepsOf }) => stepsOf(1).filter(({ kind }) => kind === "end").length === 2;
const bothTalks = holding(hasBothTalks);

async function assertHoldsTalks(file: Uint8Array, name: string) {
  const { conversations, warnings, sent } = await parse(file);
  assertEquals(
    [warnings, conversations.map(({ flaw }) => flaw)],
    [[], [undefined, undefined]],
    name,
  );
  for (const number of [0, 1]) {
    assertSameBytes(sent(number, "client"), UP);
    assertSameBytes(sent(number, "server"), DOWN);
  }
  return conversations;
}

async function edited(t: Scope, path: string, options: string, ...deleted: string[]) {
  const copy = t.path(crypto.randomUUID());
  await tool(t, "editcap", ...options.split(" "), path, copy, ...deleted);
  return copy;
}

test("what tcpdump, dumpcap and editcap save gives the same bytes in every form", {
  needs: [...TOOLS.needs, "dumpcap"],
}, async (t) => {
  const hosts = twoHosts(t);
  const stops = await Promise.all(
    ["-i eth1", "-i eth1 --nano", "-i any -y LINUX_SLL", "-i any -y LINUX_SLL2"]
      .map((options, at) => tcpdump(t, hosts[0], `${at}.pcap`, options)),
  );
  const dumpcap = t.spawn("dumpcap -q -i eth1 -w -", { host: hosts[0] });
  await dumpcap.says(/^File: /);
  await talk(t, hosts);
  const paths = await Promise.all(stops.map((stop) => stop(bothTalks)));
  await until("dumpcap has it all", () => parse(dumpcap.bytes).then(hasBothTalks, () => false));
  await assertHoldsTalks(dumpcap.bytes, "dumpcap");

  const [ethernet, nano] = paths;
  const files = [
    ...paths,
    await edited(t, ethernet, "-F pcapng"),
    await edited(t, nano, "-F pcapng"),
    await edited(
      t,
      ethernet,
      "-F pcapng -C 14 -L -T rawip",
      ...await dissected(t, ethernet, "arp", "frame.number"),
    ),
  ].map((path) => Deno.readFileSync(path));
  const [{ start }] = await assertHoldsTalks(files[0], "Ethernet");
  for (const [at, file] of [...files, gzipSync(files[0]), gzipSync(files[4])].entries()) {
    const [first] = await assertHoldsTalks(file, `file ${at}`);
    assert(Math.abs(first.start - start) < 1000, `file ${at} starts at ${first.start}`);
  }

  // No tool here writes these forms, so tshark confirms that each is what it claims to be.
  const frames = packetsOf(files[0]).filter(({ bytes }) => bytes[13] !== 6);
  const rewrapped = (header: (bytes: Uint8Array) => string): Packet[] =>
    frames.map(({ time, bytes }) => ({
      time,
      bytes: concat([Uint8Array.fromHex(header(bytes)), bytes.subarray(14)]),
    }));
  const tagged = (tags: string) =>
    rewrapped((bytes) => bytes.slice(0, 12).toHex() + tags + bytes.slice(12, 14).toHex());
  const forms = {
    "vlan.id == 5": pcap(tagged("81000005"), { linkType: 1, little: false }),
    "ieee8021ad.id == 9": pcapng(tagged("88a8000981000005"), { linkType: 1, little: false }),
    "null.family == 30": pcap(rewrapped((bytes) => bytes[12] === 8 ? "02000000" : "1e000000"), {
      linkType: 0,
    }),
    "null.family == 24": pcap(rewrapped((bytes) => bytes[12] === 8 ? "00000002" : "00000018"), {
      linkType: 108,
      little: false,
      nano: true,
    }),
  };
  for (const [filter, file] of Object.entries(forms)) {
    await assertHoldsTalks(file, filter);
    assert(
      (await dissected(t, t.file("form", file), `tcp && ${filter}`, "tcp.len")).length > 0,
      filter,
    );
  }

  const [server, port] = await t.start(`replay ${paths[3]} -l 127.0.0.1:0 --verify --speed max`);
  for (const _ of [4, 6]) {
    assertSameBytes((await t.run(`127.0.0.1:${port}`, { input: UP })).bytes, DOWN);
  }
  assertEquals((await server.exit()).code, 0);
});

test("a lossy link's retransmitted and reordered segments are put right", {
  needs: [...TOOLS.needs, "nft"],
}, async (t) => {
  const hosts = twoHosts(t);
  const rules = "table inet loss { chain in { type filter hook input priority 0; " +
    "meta length > 1000 numgen inc mod 9 == 3 drop; }; }";
  for (const host of hosts) assertEquals((await t.spawn(["nft", rules], { host }).exit()).code, 0);
  const stop = await tcpdump(t, hosts[0], "lossy.pcap", "-i eth1");
  await talk(t, hosts);
  const path = await stop(bothTalks);
  const again = "tcp.analysis.retransmission || tcp.analysis.out_of_order";
  assert((await dissected(t, path, again, "frame.number")).length >= 4);
  await assertHoldsTalks(Deno.readFileSync(path), "lossy");
});

test("what editcap takes out of a capture is named", TOOLS, async (t) => {
  const hosts = twoHosts(t);
  const stop = await tcpdump(t, hosts[0], "whole.pcap", "-i eth1 tcp");
  await talk(t, hosts);
  const path = await stop(bothTalks);
  const data = await dissected(t, path, "ip && tcp.len > 0 && tcp.seq == 1449", "frame.number");
  const cases: [string, RegExp][] = [
    [await edited(t, path, "-F pcap", ...data), /a gap of 1448 bytes at byte 1448 from the client/],
    [await edited(t, path, "-s 100"), /a packet is cut off at byte 34 from the client/],
    [await edited(t, path, "-s 30"), /packets with headers that are cut off/],
    [await edited(t, path, "-T ieee-802-11"), /packets of unknown link type 105/],
  ];
  for (const [damaged, complaint] of cases) {
    const { code, stderr } = await t.run(`replay ${damaged} -l 127.0.0.1:0`);
    assertEquals(code, 1);
    assertMatch(stderr, complaint);
  }

  const late = await edited(t, path, "-F pcapng", `1-${Number(data[0]) - 1}`);
  const [{ server, bytesUp, notes }] = await listed(t, late);
  assertEquals([server, bytesUp, notes], ["10.0.1.2:7000", UP.length - 1448, [
    "starts mid-connection",
  ]]);
  const [replay, port] = await t.start(`replay ${late} -l 127.0.0.1:0 --stream 0 --verify`);
  assertSameBytes((await t.run(`127.0.0.1:${port}`, { input: UP.subarray(1448) })).bytes, DOWN);
  assertEquals((await replay.exit()).code, 0);
  assertMatch(replay.stderr, /warning: the capture lacks the start of conversation 0/);
});

test(
  "fragmented datagrams are joined in any order, and a lost fragment is named",
  TOOLS,
  async (t) => {
    const [near, far] = twoHosts(t);
    const datagram = noise(5_000);
    const sink = t.spawn("socat -dd -u UDP6-RECV:7000,ipv6only=0 -", { host: far });
    await sink.says(/starting data transfer/);
    const stop = await tcpdump(t, near, "fragments.pcap", "-i eth1 udp");
    for (const address of ["10.0.1.2", "[fd00:1::2]"]) {
      await t.spawn(`socat -u ${t.file("datagram", datagram)} UDP:${address}:7000`, { host: near })
        .exit();
    }
    const path = await stop(holding(({ sent }) => sent(1, "client").length > 0));
    const packets = packetsOf(Deno.readFileSync(path));
    assertEquals(packets.length, 8);
    for (const order of [packets, packets.toReversed()]) {
      const { sent } = await parse(pcap(order, { linkType: 1 }));
      for (const number of [0, 1]) assertSameBytes(sent(number, "client"), datagram);
    }
    const holed = await listed(t, await edited(t, path, "-F pcap", "2", "8"));
    assertEquals(holed.map(({ notes }) => notes), [
      ["a datagram from the client is cut off after 1472 of its 5000 bytes"],
      ["a datagram from the client is cut off after 4336 of its 5000 bytes"],
    ]);
  },
);
