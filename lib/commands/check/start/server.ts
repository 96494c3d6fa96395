// One server of `--start`, with the last lines that it printed.
import type { Reporter } from "../../../base/reporter.ts";
import { withoutNamedSecrets } from "../../../base/secrets.ts";
import { LINUX_PATHS } from "../../../os/platform.ts";
import { ServerGroup, type ServerProcess } from "./group.ts";
import { startUnderKeeper } from "./keeper.ts";

const KEPT_LINES = 20;
const MAX_LINE = 2_000;
// deno-lint-ignore no-control-regex
const COLOURS = /\x1b\[[\d;?]*[A-Za-z]/g;

export class Server {
  /** How reports name it. */
  readonly label: string;
  readonly exited: Promise<number>;
  readonly #process: ServerProcess;
  readonly #decoder = new TextDecoder();
  readonly #lines: string[] = [];
  #partial = "";
  #stopping?: Promise<void>;

  constructor(line: string, variables: Record<string, string>, readonly reporter: Reporter) {
    this.label = `'${withoutNamedSecrets(line)}'`;
    const launch = { line, variables, onOutput: (chunk: Uint8Array) => this.#take(chunk) };
    this.#process = LINUX_PATHS ? startUnderKeeper(launch) : new ServerGroup(launch);
    this.exited = this.#process.exited;
    reporter.event("server", `Started ${this.label}`);
  }

  #take(chunk: Uint8Array): void {
    const lines = (this.#partial + this.#decoder.decode(chunk, { stream: true })).split(/[\r\n]/);
    this.#partial = lines.pop()!.slice(0, MAX_LINE);
    for (const line of lines) this.#keep(line);
  }

  #keep(text: string): void {
    // GitHub's runner obeys a `##[command]` anywhere in a line of a log.
    const plain = text.slice(0, MAX_LINE).replace(COLOURS, "").replaceAll("##[", "## [");
    const line = withoutNamedSecrets(plain.replaceAll("\t", "  ").trimEnd());
    if (!line) return;
    if (this.#lines.push(line) > KEPT_LINES) this.#lines.shift();
    this.reporter.detail("output", `${this.label} | ${line}`);
  }

  /** Each line is shown once. */
  showLastLines(): void {
    this.#keep(this.#partial);
    this.#partial = "";
    const lines = this.#lines.splice(0).map((line) => `  | ${line}`);
    if (lines.length > 0) lines.unshift(`The last lines of ${this.label}:`);
    for (const line of lines) this.reporter.result("last-output", line);
  }

  stop(): Promise<void> {
    return this.#stopping ??= this.#process.stop();
  }
}
