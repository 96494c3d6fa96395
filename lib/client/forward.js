// @ts-check
import { randomUUID } from "node:crypto";
import { request } from "node:http";
import process from "node:process";
import { addressesOf, flagsOf, NetrexError, Program } from "./program.js";

/** @import { Fault, forward as Forward } from "./mod.d.ts" */
/** @import { Status } from "./program.js" */

/** The statuses of SIGINT and SIGTERM, which say only that a connection was still open. */
const CUT_SHORT = [130, 143];

/**
 * By node:http, since tests often replace `fetch`, and Deno's would go through a proxy.
 * @param {import("node:http").RequestOptions} options
 * @param {unknown} body
 * @returns {Promise<[status: number, text: string]>}
 */
function exchange(options, body) {
  return new Promise((resolve, reject) => {
    request({ ...options, agent: false }, (response) => {
      let text = "";
      response.setEncoding("utf8").on("data", (part) => text += part).on("error", reject)
        .on("end", () => resolve([response.statusCode ?? 0, text]));
    }).on("error", reject).end(JSON.stringify(body));
  });
}

/**
 * The first listener and the control port, which opens last.
 * @param {Program} program
 * @returns {Promise<[listener: Status, control: Status]>}
 */
function untilOpen(program) {
  /** @type {Status | undefined} */
  let listener;
  let isOpen = false;
  return new Promise((resolve, reject) => {
    program.onStatus = (status) => {
      const { event, message } = status;
      if (event === "listening") listener ??= status;
      else if (event === "control") {
        isOpen = true;
        resolve([listener ?? { event, message }, status]);
      } else if (event === "warning") process.stderr.write(`netrex: warning: ${message}\n`);
      else if (event === "text" && isOpen) process.stderr.write(`${message}\n`);
    };
    program.exited.then((status) => reject(program.failure(status)));
  });
}

/** @type {typeof Forward} */
export const forward = async ({ target, listen, drain = "0", ...options }) => {
  const targets = addressesOf(target, "target");
  listen ??= /^udp:/i.test(targets[0]) ? "udp://0" : 0;
  // Other users can see a command line and reach loopback, but cannot read the environment.
  const token = randomUUID();
  const program = new Program([
    ...["forward", ...addressesOf(listen, "listen"), ...targets, "--control=127.0.0.1:0"],
    ...flagsOf({ ...options, drain }),
  ], { NETREX_CONTROL_TOKEN: token });
  program.stdout.resume();
  const [{ host = "", port = 0, address = "" }, control] = await untilOpen(program);
  program.holdProcess(false);
  /** @type {Promise<void> | undefined} */
  let closing;

  /**
   * @template Reply
   * @param {string} method @param {string} path @param {unknown} [body]
   * @returns {Promise<Reply>}
   */
  async function call(method, path, body) {
    if (closing) throw new NetrexError("the forward is closed");
    const [status, text] = await exchange({
      ...{ host: control.host, port: control.port, method, path: `/api/forwards/default${path}` },
      headers: { authorization: `Bearer ${token}` },
    }, body).catch((error) => {
      throw new NetrexError(
        [`the forward is gone: ${error.message}`, ...program.errors].join("\n"),
      );
    });
    const reply = text ? JSON.parse(text) : undefined;
    if (status >= 300) throw new NetrexError(reply.error);
    return reply;
  }

  /** By its name, or as it was written. @param {string | Fault} fault */
  async function pathOf(fault) {
    if (typeof fault !== "string") return `/faults/${encodeURIComponent(fault.name)}`;
    /** @type {Fault[]} */
    const all = await call("GET", "/faults");
    const found = all.find(({ name }) => name === fault) ??
      all.find((each) => each.fault === fault);
    return `/faults/${encodeURIComponent(found?.name ?? fault)}`;
  }

  const close = () =>
    closing ??= program.stop().then((status) => {
      if (status !== 0 && !CUT_SHORT.includes(status ?? 0)) throw program.failure(status);
    });

  return {
    ...{ host, port, address },
    faults: {
      add: (fault, { name } = {}) => call("POST", "/faults", { name, fault }),
      change: async (old, fault) => await call("PUT", await pathOf(old), { fault }),
      remove: async (fault) => await call("DELETE", await pathOf(fault)),
      list: () => call("GET", "/faults"),
      clear: () => call("DELETE", "/faults"),
    },
    down: async () => void await call("PATCH", "", { enabled: false }),
    up: async () => void await call("PATCH", "", { enabled: true }),
    close,
    [Symbol.asyncDispose]: close,
  };
};
