// `--trace`: a copy of the traffic, for a person or a file. The text forms are socat's.
import { piecesOf } from "../base/chunk.ts";
import { failedTo, ignore } from "../base/errors.ts";
import type { Flow, Handler, Stage } from "../base/stage.ts";
import { encode } from "../base/text.ts";
import { type Wire, writeAll } from "../base/wire.ts";
import { openOutput } from "../os/stdio.ts";
import { slashedTime } from "./dialects/dialect.ts";

export interface TraceSettings {
  readonly form: "text" | "hex" | "both" | "raw";
  readonly file?: { readonly path: string; readonly appends: boolean };
}

const ESCAPES: Record<string, string> = {
  ...{ "\\": "\\\\", "\x07": "\\a", "\b": "\\b", "\v": "\\v", "\f": "\\f", "\r": "\\r" },
  ...{ "\t": "\t", "\n": "\n" },
};
const RENDERED_BYTES = 16 << 10;

const charactersOf = (bytes: Uint8Array) => String.fromCharCode(...bytes);
const hexOf = (bytes: Uint8Array) => bytes.toHex().replace(/../g, " $&");

const RENDERERS = {
  text: (bytes: Uint8Array) =>
    charactersOf(bytes).replace(/[^ -[\]-~]/g, (each) => ESCAPES[each] ?? "."),
  hex: (bytes: Uint8Array) => `${hexOf(bytes)}\n`,
  both: (bytes: Uint8Array) =>
    piecesOf(bytes, 16).map((row) =>
      `${hexOf(row).padEnd(50)}${charactersOf(row).replace(/[^ -~]/g, ".")}\n`
    )
      .toArray().join("") + "--\n",
};

function openSink({ file }: TraceSettings): Pick<Wire, "write"> {
  if (!file) return openOutput("stderr");
  try {
    const { path, appends } = file;
    const opened = Deno.openSync(path, {
      create: true,
      write: true,
      append: appends,
      truncate: !appends,
    });
    return { write: (bytes) => Promise.try(() => opened.writeSync(bytes)) };
  } catch (error) {
    throw failedTo(`open ${file.path}`, error);
  }
}

/** `marks` head what an endpoint sends and what it is sent. Traffic waits for its trace. */
export function tracer(settings: TraceSettings, marks: "><" | "<>"): Stage {
  const { form, file } = settings;
  const sink = openSink(settings);
  let writing = Promise.resolve();
  const emit = (bytes: Uint8Array) => {
    const written = writing.then(() => writeAll(sink, bytes));
    writing = written.catch(ignore);
    return file
      ? written.catch((error) => Promise.reject(failedTo(`write to ${file.path}`, error)))
      : writing;
  };
  return (inbound, outbound) => {
    const offsets = [0, 0];
    async function show(chunk: Uint8Array, direction: 0 | 1): Promise<void> {
      if (form === "raw") return await emit(chunk);
      for (const piece of piecesOf(chunk, RENDERED_BYTES)) {
        const [now, from] = [new Date(), offsets[direction]];
        const time = `${slashedTime(now)}.${String(now.getMilliseconds()).padStart(3, "0")}000`;
        offsets[direction] += piece.length;
        const extent = `length=${piece.length} from=${from} to=${offsets[direction] - 1}`;
        await emit(encode(`${marks[direction]} ${time}  ${extent}\n${RENDERERS[form](piece)}`));
      }
    }
    const traced = (flow: Flow, direction: 0 | 1): Handler => ({
      write: (chunk) =>
        show(chunk, direction).then(() => flow.pass(chunk), (error) => flow.reset(error)),
    });
    return { inbound: traced(inbound, 0), outbound: traced(outbound, 1) };
  };
}
