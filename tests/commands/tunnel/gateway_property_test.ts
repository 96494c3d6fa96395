// The gateway that both ends put in front of web apps, on streams in memory.
import { assert, assertEquals } from "@std/assert";
import { localEndpoint } from "../../../lib/base/endpoint.ts";
import { between, type Random, seededRandom } from "../../../lib/base/random.ts";
import { Gateway } from "../../../lib/net/http/gateway.ts";
import { MessageParser, valuesOf } from "../../../lib/protocols/http/messages.ts";
import { bytesOf, textOf } from "../../support/data.ts";

const ADDRESS = { host: "127.0.0.1", port: 80 };
const OK = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";

interface Seen {
  readonly server: string;
  readonly host: string;
  body: string;
}

/** Bodies look like requests to another host, which is what smuggling would make of them. */
function randomRequest(random: Random) {
  const host = "abc"[between(random, 0, 2)];
  const body = "GET / HTTP/1.1\r\nHost: z\r\n\r\n".repeat(between(random, 0, 3));
  const cut = between(random, 0, body.length);
  const chunks = [body.slice(0, cut), body.slice(cut)].filter(Boolean)
    .map((chunk) => `${chunk.length.toString(16)};x=y\r\n${chunk}\r\n`).join("");
  const rest = random() < 0.5
    ? `Content-Length: ${body.length}\r\n\r\n${body}`
    : `Transfer-Encoding: chunked\r\n\r\n${chunks}0\r\nHost: z\r\n\r\n`;
  const padding = "A: b\r\n".repeat(between(random, 0, 1) * 35);
  return { host, body, text: `POST / HTTP/1.1\r\n${padding}Host: ${host}\r\n${rest}` };
}

/** Gives the requests that each server got whole, and all that the visitor was answered. */
async function pass(stream: Uint8Array, random: Random) {
  const [seen, faults]: [Seen[], string[]] = [[], []];
  const connect = (server: string) => {
    const parser = new MessageParser("request");
    let replies: ReadableStreamDefaultController<Uint8Array> | undefined;
    let request: Seen;
    const close = () => replies = void replies?.close();
    const write = (bytes: Uint8Array) => {
      for (const part of parser.parse(bytes)) {
        if (part.kind === "head") {
          request = { server, host: valuesOf(part.head, "host").join(), body: "" };
        } else if (part.kind === "body") request.body += textOf(part.bytes);
        else if (part.kind !== "end" || part.trailers.length > 0) faults.push(part.kind);
        else {
          seen.push(request);
          replies?.enqueue(bytesOf(OK));
        }
      }
    };
    const readable = new ReadableStream({ start: (controller) => void (replies = controller) });
    return localEndpoint("server", {
      readable,
      writable: new WritableStream({ write, close }),
      close,
    });
  };
  const gateway = new Gateway(ADDRESS, ADDRESS, {
    limitWait: (waiting) => waiting,
    route: (request) => {
      return {
        server: request.host,
        request,
        connect: () => Promise.resolve(connect(request.host)),
      };
    },
  });
  const answers = new Response(gateway.readable).text();
  const writer = gateway.writable.getWriter();
  for (let at = 0; at < stream.length;) {
    await writer.write(stream.subarray(at, at += between(random, 1, 2 ** between(random, 2, 10))));
  }
  await writer.close();
  const answered = await answers;
  gateway.close();
  assertEquals(faults, []);
  return { seen, answered };
}

Deno.test("requests reach their own servers whole, wherever the stream is cut", async () => {
  for (let seed = 0; seed < 100; seed++) {
    const random = seededRandom(6, seed);
    const requests = Array.from({ length: 6 }, () => randomRequest(random));
    const { seen, answered } = await pass(
      bytesOf(requests.map(({ text }) => text).join("")),
      random,
    );
    assertEquals(
      seen,
      requests.map(({ host, body }) => ({ server: host, host, body })),
      `seed ${seed}`,
    );
    assertEquals(answered, OK.repeat(6));
  }
});

Deno.test("a damaged stream gives servers only well-formed requests for themselves", async () => {
  let refused = 0;
  for (let seed = 0; seed < 600; seed++) {
    const random = seededRandom(7, seed);
    const [first, ...others] = Array.from({ length: 3 }, () => randomRequest(random).text);
    const stream = bytesOf(first + others.join(""));
    const byte = [0, 9, 10, 13, 32, 48, 58, 255][between(random, 0, 9)] ?? between(random, 0, 255);
    stream[between(random, first.length, stream.length - 1)] = byte;
    const { seen, answered } = await pass(stream, random);
    assert(seen.length > 0 && seen.every(({ server, host }) => server === host), `seed ${seed}`);
    const rest = answered.slice(OK.length * seen.length);
    assertEquals(answered, OK.repeat(seen.length) + rest);
    assert(/^$|^HTTP\/1.1 (400|505) /.test(rest), `seed ${seed}: ${rest}`);
    if (rest) refused++;
  }
  assert(refused > 100);
});

Deno.test("a head, or padding, that never ends is refused within 64 KiB", () => {
  const chunked = "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";
  const endless = [
    ["GET /", "x"],
    ["GET / HTTP/1.1\r\n", "A:\r\n"],
    ["GET / HTTP/1.1\r\nA:", " "],
    ["", "\r\n"],
    [`${chunked}1;`, "x"],
    [`${chunked}0\r\n`, "A: b\r\n"],
  ];
  for (const [opening, filler] of endless) {
    const [parser, piece] = [new MessageParser("request"), bytesOf(filler.repeat(100))];
    parser.parse(bytesOf(opening));
    const parts = Array.from({ length: 66_000 / piece.length + 1 }, () => parser.parse(piece))
      .flat();
    assertEquals(parts.map((part) => part.kind === "error" && part.failure.code), ["EMSGSIZE"]);
  }
});
