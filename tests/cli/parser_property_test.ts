import { assert, assertEquals } from "@std/assert";
import { UsageError } from "../../lib/base/errors.ts";
import { formatIp, parseIp, unmapped } from "../../lib/base/ip.ts";
import { between, seededRandom } from "../../lib/base/random.ts";
import { parseCommandLine } from "../../lib/cli/parse.ts";
import { planConversation } from "../../lib/commands/converse/plan.ts";
import { TABLE } from "../../lib/commands/table.ts";
import { Status } from "../../lib/local/status.ts";
import { isAllowed, parseCidr } from "../../lib/net/address/access.ts";
import {
  formatAddress,
  parseHost,
  parseListen,
  parseTarget,
} from "../../lib/net/address/address.ts";

function property(name, rounds, check) {
  Deno.test(name, () => {
    for (let seed = 0; seed < rounds; seed++) {
      const random = seededRandom(seed);
      const pick = (items) => items[between(random, 0, items.length - 1)];
      try {
        check(random, pick);
      } catch (cause) {
        throw new Error(`seed ${seed}`, { cause });
      }
    }
  });
}

const randomIp = (random, length) =>
  Uint8Array.from({ length }, () => random() < 0.5 ? 0 : between(random, 0, 255));

function acceptsOrExplains(parse) {
  try {
    parse();
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
  }
}

property("an IP address survives being written and read", 2_000, (random, pick) => {
  const ip = unmapped(randomIp(random, pick([4, 16])));
  assertEquals(parseIp(formatIp(ip)), ip);
});

property("a target survives being written and read", 2_000, (random, pick) => {
  const host = pick(["example.test", "x1", "hostx2", formatIp(randomIp(random, pick([4, 16])))]);
  const address = { transport: pick(["tcp", "udp", "tls"]), host, port: between(random, 1, 65535) };
  const copies = pick([1, 1, 13]);
  const text = pick(["", " "]) + formatAddress(address) + (copies > 1 ? `x${copies}` : "") +
    pick(["", "\r", "/"]);
  assertEquals(parseTarget(text, "tcp"), { address, copies, source: undefined });
});

property("a host name is read as the URL parser reads it", 5_000, (random, pick) => {
  const parts = ["db", "A", "0x", "7", "f", "xn--", "-", "_", ".", ".", "ü"];
  const name = Array.from({ length: between(random, 1, 5) }, () => pick(parts)).join("");
  let read;
  acceptsOrExplains(() => read = parseHost(name));
  assertEquals(read, URL.parse(`http://${name}`)?.hostname, name);
});

const FRAGMENTS = [
  ..."[]:=*/%@.,-x ",
  ...[
    "::1",
    "127.0.0.1",
    "localhost",
    "80",
    "0",
    "99999",
    "udp://",
    "ws://",
    "unix:",
    "fe80::1",
    "é",
    "\n",
    "",
  ],
];
const scramble = (random, pick) =>
  Array.from({ length: between(random, 0, 6) }, () => pick(FRAGMENTS)).join("");

property("any text is an address or a usage error", 5_000, (random, pick) => {
  const text = scramble(random, pick);
  acceptsOrExplains(() => parseTarget(text, pick(["tcp", "unix"]), pick([undefined, "localhost"])));
  acceptsOrExplains(() => parseListen(text, "udp", "*"));
  acceptsOrExplains(() => parseCidr(text));
});

const MAIN = TABLE.optionsOf("main");

property("any command line is a plan or a usage error", 5_000, (random, pick) => {
  const values = [
    "1",
    "0",
    "-1",
    "5s",
    "0.5",
    "hub",
    "rand",
    "lo",
    "localhost:80",
    "delay=1s",
    "239.1.1.1:5",
  ];
  const word = () =>
    random() < 0.45
      ? pick(pick(MAIN).names)
      : random() < 0.8
      ? pick(values)
      : scramble(random, pick);
  const args = [...Array.from({ length: between(random, 0, 5) }, word), pick(values)];
  acceptsOrExplains(() => planConversation(parseCommandLine(TABLE, args), new Status()));
});

property(
  "a cluster means the same as its flags apart, wherever they stand",
  500,
  (random, pick) => {
    const letters = [..."uvnrRkNC"].filter(() => random() < 0.5);
    const value = pick(["1", "500ms"]);
    const summary = (args) => {
      const { given, positionals } = parseCommandLine(TABLE, args);
      return [given.map(({ spelling, value }) => [spelling, value]), positionals];
    };
    const apart = summary([...letters.map((letter) => `-${letter}`), "-w", value, "host", "80"]);
    assertEquals(summary(["host", `-${letters.join("")}w${value}`, "80"]), apart);
    assertEquals(summary(["host", "80", `-${letters.join("")}w`, value]), apart);
  },
);

property("a network holds exactly the addresses that share its prefix", 3_000, (random, pick) => {
  const ip = randomIp(random, pick([4, 16])).with(0, 0x20);
  const [prefix, flipped] = [
    between(random, 0, ip.length * 8),
    between(random, 0, ip.length * 8 - 1),
  ];
  const other = formatIp(ip.with(flipped >> 3, ip[flipped >> 3] ^ 0x80 >> flipped % 8));
  const network = parseCidr(`${formatIp(ip)}/${prefix}`);
  const seenAs = ip.length === 4 && random() < 0.5 ? `::ffff:${other}` : other;
  assertEquals(isAllowed({ allow: [network], deny: [] }, seenAs), flipped >= prefix);
  assert(!isAllowed({ allow: [network], deny: [network] }, seenAs));
});
