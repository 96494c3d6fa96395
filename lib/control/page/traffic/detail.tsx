// One entry in full.
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import type {
  BodyView,
  EntryDetail,
  EntryView,
  ForwardView,
  MessageView,
} from "../../api/views.ts";
import { Button, Problem, useAction } from "../actions.tsx";
import { call, pathIn, send, usePolled } from "../api.ts";
import { bytes, clock, duration, indentJson, isJson, plural } from "../format.ts";
import { Entries } from "./entries.tsx";
import { Resend } from "./resend.tsx";

/** More than this of a body is shown only when it is asked for, since laying it out takes a while. */
const FIRST_BYTES = 128 << 10;

type Form = "formatted" | "raw" | "hex";

interface Props {
  readonly forward: ForwardView;
  readonly id: number;
  choose(id: number): void;
}

/** Its summary is polled, and the rest is fetched when that shows a change. */
function useDetail(forward: ForwardView, id: number, most?: number) {
  const { value: summary, error } = usePolled<EntryView>(
    pathIn(forward, ["traffic", id, "summary"]),
  );
  const [detail, setDetail] = useState<EntryDetail>();
  const version = summary?.id === id ? summary.version : undefined;
  const turns = useRef({ asked: 0, shown: 0 });
  useEffect(() => {
    // When the newest entry changes faster than answers come, a late one is still better than none.
    const own = ++turns.current.asked;
    call<EntryDetail>("GET", pathIn(forward, ["traffic", id], { most })).then((fresh) => {
      if (own < turns.current.shown) return;
      turns.current.shown = own;
      setDetail(fresh);
    }, () => {});
  }, [id, version, most]);
  return { detail, isDropped: error?.status === 404 };
}

function save(content: Blob, name: string): void {
  const link = document.createElement("a");
  [link.href, link.download] = [URL.createObjectURL(content), name];
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

interface BodyProps {
  readonly body: BodyView;
  readonly form: Form;
  /** Absent if all that is kept is shown. */
  readonly showAll?: () => void;
  readonly download?: () => void;
}

function Body({ body: { size, truncated, text, hex }, form, showAll, download }: BodyProps) {
  const isHex = form === "hex" || text === undefined;
  const shown = useMemo(
    () => isHex ? hex : form === "formatted" && isJson(text, truncated) ? indentJson(text) : text,
    [text, hex, form],
  );
  if (size === 0) return null;
  const isPart = truncated || (isHex && size > 64 << 10);
  return (
    <>
      <pre class={isHex ? "hex" : undefined}>{shown}</pre>
      {(download || isPart) && (
        <div class="row small">
          <span class="quiet">{isPart && "The start of "}{bytes(size)}</span>
          {truncated && !isHex && showAll && <Button onPress={showAll}>Show all</Button>}
          {download && <Button onPress={download}>Download</Button>}
        </div>
      )}
    </>
  );
}

function Headers({ headers }: Pick<MessageView, "headers">) {
  if (headers.length === 0) return null;
  return (
    <pre>
      {headers.map(([name, value], at) => (
        <div key={at}><span class="quiet">{name}:</span> {value}</div>
      ))}
    </pre>
  );
}

function Messages({ forward, id, chosen, choose }: Props & { chosen: number }) {
  const { value = [] } = usePolled<EntryView[]>(pathIn(forward, ["traffic"], { parent: id }));
  return (
    <>
      <h4>WebSocket messages, newest first</h4>
      <div id="messages" class="scroll">
        <Entries entries={value} chosen={chosen} choose={choose} />
      </div>
    </>
  );
}

function Facts({ entry }: { entry: EntryDetail }) {
  const { protocol, time, connection, milliseconds, resentFrom } = entry;
  const facts = [
    protocol === "other" ? undefined : protocol,
    clock(time),
    entry.outcome,
    resentFrom ? "resent" : `connection ${connection}`,
    milliseconds === undefined ? undefined : duration(milliseconds),
  ];
  return <span class="quiet grow">{facts.filter(Boolean).join(" · ")}</span>;
}

export function Detail({ forward, id, choose }: Props) {
  const [form, setForm] = useState<Form>("formatted");
  const [wholeOf, setWholeOf] = useState<number>();
  const { detail, isDropped } = useDetail(forward, id, wholeOf === id ? undefined : FIRST_BYTES);
  const { run, error } = useAction();
  if (!detail || (isDropped && detail.id !== id)) {
    return <p id="detail" class="quiet">{isDropped && "That entry is no longer kept."}</p>;
  }
  const { request, response, data, reply, parameters, rows } = detail;
  const bodyOf = (body: BodyView, part?: "request" | "response") => (
    <Body
      body={body}
      form={form}
      showAll={wholeOf === id ? undefined : () => (choose(detail.id), setWholeOf(detail.id))}
      download={part && (() =>
        run(async () => {
          const content = await send("GET", pathIn(forward, ["traffic", detail.id, part]));
          save(content, `${part}-${detail.id}.body`);
        }))}
    />
  );
  const socket = detail.parent ?? (detail.messages ? detail.id : undefined);
  const isMessage = detail.protocol === "other" || detail.protocol === "WebSocket";
  return (
    <div id="detail" tabIndex={-1} role="region" aria-label="Details">
      <div class="row">
        <Facts entry={detail} />
        <select
          id="form"
          aria-label="Show bodies as"
          value={form}
          onChange={({ currentTarget }) => setForm(currentTarget.value as Form)}
        >
          <option value="formatted">Formatted</option>
          <option value="raw">Raw</option>
          <option value="hex">Hex</option>
        </select>
      </div>
      {request && <Resend key={detail.id} forward={forward} entry={detail} choose={choose} />}
      <Problem text={error ?? (isDropped ? "netrex no longer keeps this entry." : undefined)} />
      {detail.problem && <p class="bad">{detail.problem}</p>}
      {detail.note && <p class="quiet">{detail.note}</p>}
      {socket && (
        <Messages
          key={`messages ${socket}`}
          forward={forward}
          id={socket}
          chosen={id}
          choose={choose}
        />
      )}
      {request && (
        <>
          <h4>{detail.method} {detail.path}</h4>
          <Headers headers={request.headers} />
          {bodyOf(request.body, "request")}
        </>
      )}
      {response && (
        <>
          <h4 class={detail.failed ? "bad" : undefined}>{detail.status} {detail.reason}</h4>
          <Headers headers={response.headers} />
          {bodyOf(response.body, "response")}
        </>
      )}
      {data && (
        <>
          <h4>{detail.direction === "up" ? "From the client" : "From the target"}</h4>
          {bodyOf(data, isMessage ? "request" : undefined)}
        </>
      )}
      {parameters && (
        <>
          <h4>Parameters</h4>
          <Headers headers={parameters.map((value, at) => [`${at + 1}`, value ?? "NULL"])} />
        </>
      )}
      {data && !isMessage && detail.direction === "up" && (
        <h4 class={detail.failed ? "bad" : undefined}>
          {detail.error ?? (rows === undefined ? detail.outcome : plural(rows, "row"))}
        </h4>
      )}
      {reply && bodyOf(reply)}
    </div>
  );
}
