import { assert, assertEquals, assertMatch } from "@std/assert";
import { test } from "../support/scope.ts";

// Port 1 on loopback: should a check be missing, the line fails there and reaches nothing.
const T = "127.0.0.1:1";

const MISTAKES: [string, RegExp][] = [
  ["--quiet", /nothing to do/],
  [`--lisen 80`, /did you mean --listen\?/],
  [`-stats ${T}`, /did you mean --stats\?/],
  [`-zY ${T}`, /unknown option '-Y' in '-zY'/],
  [`forwrad 80 ${T}`, /unknown command 'forwrad'; did you mean forward\?/],
  [`-v forward 80 ${T}`, /must be the first word/],
  [`--fm hubb ${T}`, /did you mean hub\?/],
  [`-M5 ${T}`, /did you mean --ttl\?/],
  [`expose 80 --to ${T}`, /did you mean --via\?/],
  [`forward 0 http://${T}`, /for a web server, write HOST:PORT/],
  [`ws://localhost:0?token=secret`, /'ws:\/\/localhost:0\?\.\.\.': cannot connect to port 0/],
  [`-i 5 ${T}`, /netcat's interval/],
  [`-o dump.txt ${T}`, /netcat's dump.*-o hex/],
  [`${T} -w`, /-w needs a value/],
  [`${T} -w soon`, /bad value 'soon' for -w/],
  [`${T} -w 1 -w 2`, /given twice/],
  ["localhost", /port is missing/],
  ["localhost:70000", /bad port '70000'/],
  ["localhost:nosuchservice", /bad port/],
  ["localhost 1-2", /ranges go with -z/],
  ["-z localhost 2-1", /lower port first/],
  ["::1:80", /in brackets/],
  ["ftp://localhost:1", /unknown transport/],
  [`${T}x0`, /xN takes/],
  [`-6 ${T}`, /not an IPv6 address/],
  [`-s ::1 ${T}`, /other address family/],
  ["-n name.invalid 1", /-n forbids/],
  ["-l", /-l needs an address/],
  [`-k ${T}`, /-k needs a listener/],
  ["-r -l 0", /-r needs a target/],
  [`--stall 1 ${T}`, /needs --fm hub/],
  [`--count 3 ${T}`, /needs -i rand/],
  [`-i rand --rsizemin 9 --rsizemax 2 ${T}`, /is above/],
  [`-u --ss 70000 ${T}`, /the most is 65507/],
  [`-e cat -i echo ${T}`, /cannot go together/],
  [`-z -e cat ${T}`, /cannot go with -z/],
  [`--fm channels ${T}`, /nothing to pair/],
  [`forward 0 ${T} -e cat`, /-e has no effect in netrex forward/],
  ["forward 80", /needs LISTEN and TARGET/],
  ["forward 127.0.0.1:1 localhost:1", /listener itself/],
  ["forward 1 localhost:1", /listener itself/],
  [`--mc ${T}`, /127.0.0.1 is not one/],
  [`--iface nosuch0 ${T}`, /unknown interface 'nosuch0'|not available/],
  [`-u --nagle ${T}`, /TCP only/],
  [`--ttl 256 ${T}`, /from 1 to 255|not available/],
  [`--allow 10.0.0.0/8 ${T}`, /needs a TCP or UDP listener/],
  ["-l 0 --allow 10.0.0.0/33", /bad network/],
  [`--sdmin 9 --sdmax 2 ${T}`, /--sdmin 9 is above --sdmax 2/],
  [`--rdrop 1.5 ${T}`, /chance from 0 to 1/],
  [`--fault dealy=1s ${T}`, /did you mean delay\?/],
  [`--fault delay=2s..1s ${T}`, /minimum is above/],
  [`-i pfqoscli ${T}`, /needs UDP/],
];

test("a mistake gets one line that names it, and status 2", { timeout: 120_000 }, async (t) => {
  for (const [args, complaint] of MISTAKES) {
    const { code, stdout, stderr } = await t.run(args);
    assertEquals([code, stdout], [2, ""], args);
    assertMatch(stderr, /^netrex: .*\n$/, args);
    assertMatch(stderr, complaint, args);
  }
});

test("a user's text cannot break the line or leak a password", async (t) => {
  assertMatch((await t.run(["bad\n\x1b[2Jhost:1"])).stderr, /^netrex: .*bad\\n\\x1b.*\n$/);
  for (const password of ["secret", "se/cret", "se@cret", "cret?x"]) {
    const { stderr } = await t.run([`tcp://user:${password}@localhost:1`]);
    assertEquals([stderr.includes("***@"), stderr.includes("cret")], [true, false]);
  }
});

test("stray spaces, a CR, an upper-case scheme and a slash make no difference", async (t) => {
  const { address, port } = t.echoServer();
  for (
    const args of [[` ${address} `], [`${address}\r`], [`TCP://${address}/`], [
      "localhost ",
      `${port}\r`,
    ]]
  ) {
    assertEquals((await t.run(args, { input: "ok" })).stdout, "ok", args.join());
  }
});

test("-h is short and opens with examples, and --help has everything", async (t) => {
  const [short, long] = [await t.run("-h"), await t.run("--help")];
  assertEquals([short.code, short.stderr, long.code], [0, "", 0]);
  assertMatch(short.stdout, /^netrex: .*\n\nExamples:/);
  assert(short.stdout.split("\n").length <= 51);
  assertMatch(long.stdout, /--receive-drop-chance/);
  assertMatch((await t.run("-V")).stdout, /^netrex \d+\.\d+\.\d+\n$/);
});
