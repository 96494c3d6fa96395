import { assertEquals, assertMatch } from "@std/assert";
import { MessageParser } from "../../../lib/protocols/http/messages.ts";
import { latin1, latin1Bytes } from "../../../lib/protocols/text.ts";

/** What the parser makes of a message, which must be the same at every cut. */
function parsed(kind: "request" | "response", text: string) {
  const outcomes = Array.from({ length: text.length }, (_, cut) => {
    const parser = new MessageParser(kind);
    const pieces = [text.slice(0, cut), text.slice(cut)].map(latin1Bytes);
    return [...pieces.flatMap((piece) => parser.parse(piece)), ...parser.finish()].map((part) => {
      if (part.kind === "head") return `${part.head.headers.join(";")}|`;
      if (part.kind === "error") return `!${part.failure.message}`;
      return part.kind === "end" ? "." : latin1(part.bytes);
    }).join("");
  });
  assertEquals(new Set(outcomes).size, 1, text);
  return outcomes[0];
}

Deno.test("a response is repaired, unless its length is in doubt", () => {
  const repaired = [
    ["A: 1\nno colon\nB : 2\n  3\nContent-Length: 2\n\nok", "A,1;B,2 3;Content-Length,2|ok."],
    ["Transfer-Encoding: chunked\n\n002\nok\n0\n\n", "Transfer-Encoding,chunked|ok."],
    ["A: \xc3\xa0\r\nB: x\ry\r\n\r\nto the end", "A,\xc3\xa0|to the end."],
  ];
  for (const [rest, expected] of repaired) {
    assertEquals(parsed("response", `HTTP/1.1 200\n${rest}`), expected);
  }
  const refused = [
    "Content-Length: 2\r\nContent-Length: 2",
    "Content-Length: 2, 3",
    "Content-Length: -2",
    "Content-Length 2",
    "Content-Length: 2\r\n 0",
    "Content-Length: 2\r\nTransfer-Encoding : chunked",
    "Transfer-Encoding: chunked, gzip",
  ];
  for (const lines of refused) {
    assertMatch(parsed("response", `HTTP/1.1 200 OK\r\n${lines}\r\n\r\nok`), /^!bad HTTP message/);
  }
});

Deno.test("a request must be exact", () => {
  const chunked = "Transfer-Encoding: chunked\r\n\r\n";
  assertEquals(
    parsed("request", `\r\nQUERY /?q=\xc3\xa9 HTTP/1.1\r\n${chunked}2;a="b"\r\nok\r\n0\r\n\r\n`),
    "Transfer-Encoding,chunked|ok.",
  );
  const refused = [
    ...["A: 1\n\r\n", "A: 1\r\n 2\r\n\r\n", "A : 1\r\n\r\n", "A\r\n\r\n", "A: \0\r\n\r\n"],
    ...["A: 1\r2\r\n\r\n", "Transfer-Encoding: \xa0chunked\r\n\r\n0\r\n\r\n"],
    ...["2\nok\r\n", "2;\nok\r\n", "2\r\nok\n", "2\r\nokay\r\n", "0x2\r\nok\r\n", "0\r\n\n"]
      .map((chunk) => `${chunked}${chunk}0\r\n\r\n`),
  ];
  for (const rest of refused) {
    assertMatch(
      parsed("request", `POST / HTTP/1.1\r\n${rest}`),
      /^[^.]*!bad HTTP message: (?!it ended)/,
    );
  }
});
