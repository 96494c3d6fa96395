import { assert, assertEquals } from "@std/assert";
import { Failure } from "../../../lib/base/errors.ts";
import { seededRandom } from "../../../lib/base/random.ts";
import {
  CONTROL_BYTES,
  controlOffset,
  decodeHeader,
  encodeHeader,
  newLayout,
  ringOffset,
  totalSize,
} from "../../../lib/net/shm/layout.ts";
import { Ring } from "../../../lib/net/shm/ring.ts";
import { assertSameBytes, noise } from "../../support/data.ts";

Deno.test("a damaged header is refused, or describes only what is inside the file", () => {
  const [random, sound] = [seededRandom(4), newLayout()];
  const size = totalSize(sound);
  assertEquals(decodeHeader(encodeHeader(sound), size), sound);
  let accepted = 0;
  for (let round = 0; round < 5000; round++) {
    const header = encodeHeader(sound);
    for (let hits = 0; hits <= round % 3; hits++) {
      header[Math.floor(random() * 48)] = random() * 256;
    }
    try {
      const layout = decodeHeader(header, size);
      const rings = 2 * layout.guests;
      assert(layout.tableOffset >= 128 && controlOffset(layout, rings) <= ringOffset(layout, 0));
      assert(ringOffset(layout, rings) <= size && layout.maxPayload <= layout.ringCapacity);
      accepted++;
    } catch (error) {
      assert(error instanceof Failure, `${error}`);
    }
  }
  assert(accepted > 20 && accepted < 1000);
});

function ends(capacity: number, maxPayload: number, wake = () => {}) {
  const [control, data] = [new ArrayBuffer(CONTROL_BYTES), new ArrayBuffer(capacity)];
  return (["writer", "reader"] as const).map((end) =>
    new Ring(end, control, data, maxPayload, wake)
  );
}

Deno.test("a ring keeps bytes in order, and wakes an end once for each time that it asked", () => {
  const random = seededRandom(5);
  let [asked, woken] = [0, 0];
  const [writer, reader] = ends(256, 50, () => woken++);
  const [sent, got] = [noise(200_000), new Uint8Array(200_000)];
  for (let [written, read] = [0, 0]; read < sent.length;) {
    const [size, isEmpty] = [1 + Math.floor(random() * 400), written === read];
    if (isEmpty) {
      reader.askForWake();
      asked++;
    }
    if (isEmpty || random() < 0.5) written += writer.move(sent.subarray(written, written + size));
    else read += reader.move(got.subarray(read, read + size));
    assertEquals([writer.used, reader.used, woken], [written - read, written - read, asked]);
  }
  assertSameBytes(got, sent);
});

Deno.test("a ring's indexes wrap after 4 GiB", () => {
  const [writer, reader] = ends(1 << 16, 1 << 16);
  const [piece, got] = [noise(60_000), new Uint8Array(60_000)];
  for (let round = 0; round < 2 ** 32 / piece.length + 2; round++) {
    piece[0] = round;
    assert(writer.move(piece) === piece.length && reader.move(got) === piece.length);
    assert(got[0] === piece[0] && got.at(-1) === piece.at(-1));
  }
  assertSameBytes(got, piece);
});
