// Sending a request again, as it was or edited, and copying it as a curl command.
import { useEffect, useState } from "preact/hooks";
import type { Draft, EntryDetail, EntryView, ForwardView } from "../../api/views.ts";
import { Button, focusOn, Problem, submitting, useAction } from "../actions.tsx";
import { call, pathIn } from "../api.ts";

interface EditorProps {
  readonly original: Draft;
  send(changes: Partial<Draft>): void;
  close(): void;
}

function Editor({ original, send, close }: EditorProps) {
  const [changes, setChanges] = useState<Partial<Draft>>({});
  useEffect(() => focusOn("draft-path"), []);
  const field = (key: keyof Draft) => ({
    id: `draft-${key}`,
    "aria-label": key,
    spellcheck: false,
    defaultValue: original[key],
    onInput({ currentTarget: { value } }: { currentTarget: { value: string } }) {
      // A text area turns every line break into LF, and a form's parts need their CRLF.
      const isCrlf = key === "body" && original.body?.includes("\r\n");
      setChanges((others) => ({
        ...others,
        [key]: isCrlf ? value.replaceAll("\n", "\r\n") : value,
      }));
    },
  });
  return (
    <form id="editor" onSubmit={submitting(() => send(changes))}>
      <div class="row">
        <input class="code" size={7} required {...field("method")} />
        <input class="code grow" required {...field("path")} />
      </div>
      <textarea class="code" rows={5} {...field("headers")} />
      {original.body === undefined
        ? <p class="quiet">The body is binary or too large to edit, and is sent as it was.</p>
        : <textarea class="code" rows={7} {...field("body")} />}
      <div class="row">
        <Button id="send" isMain>Send</Button>
        <button type="button" onClick={close}>Cancel</button>
        <span class="quiet grow">
          A credential that you leave as *** is sent with its real value.
        </span>
      </div>
    </form>
  );
}

interface Props {
  readonly forward: ForwardView;
  readonly entry: EntryDetail;
  choose(id: number): void;
}

export function Resend({ forward, entry: { id, time, allowsResend }, choose }: Props) {
  const [draft, setDraft] = useState<Draft>();
  const [curl, setCurl] = useState<{ command: string; isCopied: boolean }>();
  const { run, error } = useAction("typed");
  const path = (step: string) => pathIn(forward, ["traffic", id, step], { was: time });
  const acting = (work: () => Promise<unknown>) => () => run(work);
  const send = (changes: Partial<Draft>) =>
    acting(async () => {
      choose((await call<EntryView>("POST", path("resend"), changes)).id);
      focusOn("detail");
    })();
  const edit = acting(async () => setDraft(await call<Draft>("GET", path("draft"))));
  const copy = acting(async () => {
    const { command } = await call<{ command: string }>("GET", path("curl"));
    // There is a clipboard only on loopback and over TLS.
    const isCopied = await navigator.clipboard?.writeText(command).then(() => true, () => false);
    setCurl({ command, isCopied });
  });
  return (
    <>
      {/* Choosing it keeps a newer request from taking its place under the pointer. */}
      <div class="row actions" onPointerMove={() => choose(id)} onFocusIn={() => choose(id)}>
        {allowsResend && (
          <>
            <Button id="resend" onPress={() => send({})}>Resend</Button>
            <Button id="edit" onPress={edit}>Edit and resend</Button>
          </>
        )}
        <Button id="curl" onPress={copy}>Copy as curl</Button>
      </div>
      {draft && (
        <Editor original={draft} send={send} close={() => (setDraft(undefined), focusOn("edit"))} />
      )}
      <Problem text={error} />
      {curl && (
        <>
          <p class="quiet" role="status">
            {curl.isCopied ? "Copied." : "Copy this."}
            {curl.command.includes("***") && " Fill in what is masked."}
          </p>
          <pre class="command">{curl.command}</pre>
        </>
      )}
    </>
  );
}
