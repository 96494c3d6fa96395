// @ts-check
// One run of the program, which lasts no longer than the process that started it.
import { spawn } from "node:child_process";
import { dirname, join } from "node:path";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

/** @import { Socket } from "node:net" */
/** @import { CheckResult } from "./mod.d.ts" */
/** @typedef {{ event: string, message: string, host?: string, port?: number, address?: string }} Status */

/** The client sets these itself, or could not follow a run that had them. */
const RESERVED = /^(json|quiet|log|dialect|help|version|control.*|config|failStatus|runAnyway)$/;
const KEPT_LINES = 100;

export class NetrexError extends Error {
  /** @override */
  name = "NetrexError";

  /**
   * @param {string} message
   * @param {number} [status]
   * @param {CheckResult[]} [results]
   */
  constructor(message, status, results = []) {
    super(message);
    this.status = status;
    this.results = results;
  }
}

/**
 * `{ expectJson: ["a=1"] }` is `--expect-json=a=1`. The program judges the names and the values.
 * @param {object} options
 * @returns {string[]}
 */
export function flagsOf(options) {
  return Object.entries(options).flatMap(([name, given]) => {
    if (RESERVED.test(name)) throw new TypeError(`${name} is not an option of netrex's client`);
    const flag = `--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
    return [given].flat().flatMap((/** @type {unknown} */ value) => {
      if (value === undefined || value === false) return [];
      return value === true ? flag : `${flag}=${textOf(value, name)}`;
    });
  });
}

/** @param {unknown} value @param {string} name */
function textOf(value, name) {
  if (typeof value === "string" || typeof value === "number") return String(value);
  throw new TypeError(`${name} takes a string or a number`);
}

/** One address or several. None may pass for a flag. @param {unknown} given @param {string} name */
export function addressesOf(given, name) {
  return [given].flat().map((value) => {
    const address = value instanceof URL ? value.href : textOf(value, name);
    if (address.startsWith("-")) throw new TypeError(`${name} cannot start with -`);
    return address;
  });
}

function command() {
  const named = process.env.NETREX_EXECUTABLE;
  if (named) return [named];
  // The package has no runtime for Windows.
  if (process.platform === "win32") return ["netrex.exe"];
  // Through sh, since not every package manager keeps a file's mode.
  return ["/bin/sh", join(dirname(fileURLToPath(import.meta.url)), "../../scripts/netrex")];
}

/** @param {string} line @returns {Status} */
function statusOf(line) {
  try {
    const status = JSON.parse(line);
    if (typeof status?.event === "string") return status;
  } catch { /* The launcher and --trace write plain text. */ }
  return { event: "text", message: line };
}

export class Program {
  /** The latest lines that may say why it failed. @type {string[]} */
  errors = [];
  /** @type {(status: Status) => void} */
  onStatus = () => {};
  #child;

  /** @param {string[]} args @param {Record<string, string>} [variables] */
  constructor(args, variables) {
    const [file, ...first] = command();
    // It stops when its stdin ends, which the system sees to however this process dies.
    const env = { ...process.env, ...variables, NETREX_LIFELINE: "1" };
    const child = this.#child = spawn(file, [...first, ...args, "--json"], { env });
    child.stdin.on("error", () => {});
    this.stdout = child.stdout;
    createInterface({ input: child.stderr }).on("line", (line) => {
      const status = statusOf(line);
      if (/^(error|text|last-output)$/.test(status.event)) {
        this.errors = [...this.errors.slice(1 - KEPT_LINES), status.message];
      }
      this.onStatus(status);
    });
    /** Its exit status, once all its output is read. None if it was killed or never ran. @type {Promise<number | undefined>} */
    this.exited = new Promise((resolve) => {
      child.on("error", (error) => {
        this.errors.push(`cannot run netrex: ${error.message}`);
        resolve(undefined);
      });
      child.on("close", (status, signal) => {
        if (signal) this.errors.push(`netrex was ended by ${signal}`);
        resolve(status ?? undefined);
      });
    });
  }

  /** Whether it keeps this process from exiting. @param {boolean} holds */
  holdProcess(holds) {
    const { stdin, stdout, stderr } = this.#child;
    for (const each of [this.#child, stdin, stdout, stderr]) {
      /** @type {Partial<Socket>} */ (each)[holds ? "ref" : "unref"]?.();
    }
  }

  stop() {
    this.holdProcess(true);
    this.#child.stdin.end();
    return this.exited;
  }

  /** @param {number | undefined} status @param {CheckResult[]} [results] */
  failure(status, results = []) {
    const lines = [...results.flatMap(({ line }) => line ?? []), ...this.errors];
    return new NetrexError(
      lines.join("\n") || `netrex exited with status ${status}`,
      status,
      results,
    );
  }
}
