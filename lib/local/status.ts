import { concat } from "../base/bytes.ts";
import { causeOf, failedTo, ignore } from "../base/errors.ts";
import type { Fields, Reporter } from "../base/reporter.ts";
import { withoutNamedSecrets } from "../base/secrets.ts";
import { encode, jsonLine, printable, withoutPasswords } from "../base/text.ts";
import { sleep } from "../base/time.ts";
import { writeAll } from "../base/wire.ts";
import { openOutput } from "../os/stdio.ts";
import type { Dialect } from "./dialects/dialect.ts";

export interface StatusStyle {
  readonly level: "quiet" | "normal" | "verbose";
  readonly json: boolean;
  readonly dialect?: Dialect;
}

/** Status must never hold up traffic, so lines are dropped once stderr is this far behind. */
const MAX_UNWRITTEN = 1 << 20;
const FLUSH_MS = 1_000;
const ERASE_LINE = "\r\x1b[K";

/** The reporter that writes to stderr. */
export class Status implements Reporter {
  style: StatusStyle = { level: "normal", json: false };
  /** Whether lines about single connections are left to `-v`. */
  hidesConnections = false;
  #output?: ReturnType<typeof openOutput>;
  #unwritten: Uint8Array[] = [];
  #unwrittenBytes = 0;
  #dropped = 0;
  #writing?: Promise<void>;
  #live = "";
  #isLog = false;
  /** For a dialect whose tool logs there. */
  #stdout?: Status;

  constructor(readonly stream: "stdout" | "stderr" = "stderr") {}

  /** From now on status goes to the end of this file. */
  logTo(path: string): void {
    try {
      const file = Deno.openSync(path, { create: true, append: true });
      let hasFailed = false;
      const complainOnce = async (error: unknown): Promise<never> => {
        const line = `netrex: cannot write to ${printable(path)}: ${causeOf(error)}\n`;
        if (!hasFailed) await writeAll(openOutput("stderr"), encode(line)).catch(ignore);
        hasFailed = true;
        throw error;
      };
      this.#output = {
        write: (bytes) => Promise.try(() => file.writeSync(bytes)).catch(complainOnce),
      };
      this.#isLog = true;
    } catch (error) {
      throw failedTo(`open ${path}`, error);
    }
  }

  event(name: string, message: string, fields?: Fields): void {
    if (this.style.level !== "quiet") this.result(name, message, fields);
  }

  detail(name: string, message: string, fields?: Fields): void {
    if (this.style.level === "verbose") this.result(name, message, fields);
  }

  result(name: string, message: string, fields?: Fields): void {
    this.#line(name, "", message, fields);
  }

  warn(message: string, fields?: Fields): void {
    if (this.style.level !== "quiet") {
      this.#line("warning", "netrex: warning: ", withoutNamedSecrets(message), fields);
    }
  }

  error(message: string, fields?: Fields): void {
    this.#line("error", "netrex: ", withoutNamedSecrets(message), fields);
  }

  live(text: string | undefined): void {
    if (!text && !this.#live) return;
    const { json, level, dialect } = this.style;
    if (json || dialect || this.#isLog || level === "quiet" || !Deno.stderr.isTerminal()) return;
    this.#live = fitted(printable(withoutPasswords(text ?? "")));
    this.#write(ERASE_LINE + this.#live);
  }

  async flush(): Promise<void> {
    this.live(undefined);
    await this.#stdout?.flush();
    if (this.#writing) await Promise.race([this.#writing, sleep(FLUSH_MS)]);
  }

  #line(event: string, prefix: string, text: string, fields?: Fields): void {
    if (this.hidesConnections && fields?.peer && this.style.level !== "verbose") return;
    if (this.#unwrittenBytes > MAX_UNWRITTEN) return void this.#dropped++;
    const message = withoutPasswords(text);
    if (this.style.dialect) return this.#reword(this.style.dialect, event, message, fields);
    const line = this.style.json
      ? jsonLine({ time: new Date().toISOString(), event, message, ...fields })
      : `${prefix}${printable(message)}\n`;
    this.#write(this.#live ? ERASE_LINE + line + this.#live : line);
  }

  #reword(dialect: Dialect, event: string, message: string, fields: Fields = {}): void {
    const text = dialect.lines(event, message, fields).map((line) => `${printable(line)}\n`).join(
      "",
    );
    if (!text) return;
    if (!dialect.usesStdout?.(event)) return this.#write(text);
    this.#stdout ??= new Status("stdout");
    if (this.#stdout.#unwrittenBytes <= MAX_UNWRITTEN) this.#stdout.#write(text);
  }

  #write(text: string): void {
    const bytes = encode(text);
    this.#unwritten.push(bytes);
    this.#unwrittenBytes += bytes.length;
    this.#writing ??= this.#drain();
  }

  async #drain(): Promise<void> {
    this.#output ??= openOutput(this.stream);
    while (this.#unwritten.length > 0) {
      const parts = this.#unwritten.splice(0);
      const bytes = parts.length === 1 ? parts[0] : concat(parts);
      await writeAll(this.#output, bytes).catch(ignore);
      this.#unwrittenBytes -= bytes.length;
      const dropped = this.#dropped;
      this.#dropped = 0;
      if (dropped > 0) this.warn(`${dropped} status lines were dropped: stderr was not being read`);
    }
    this.#writing = undefined;
  }
}

export function dialectOf(reporter: Reporter): Dialect | undefined {
  return reporter instanceof Status ? reporter.style.dialect : undefined;
}

/** A line that wrapped could not be erased. */
function fitted(text: string): string {
  try {
    return text.slice(0, (Deno.consoleSize().columns || 80) - 1);
  } catch {
    return text.slice(0, 79);
  }
}
