// @ts-check
import { createInterface } from "node:readline";
import { addressesOf, flagsOf, Program } from "./program.js";

/** @import { check as Check, CheckResult } from "./mod.d.ts" */

/** @type {typeof Check} */
export const check = async (targets, { signal, ...options } = {}) => {
  signal?.throwIfAborted();
  const program = new Program(["check", ...addressesOf(targets, "a target"), ...flagsOf(options)]);
  const stop = () => void program.stop();
  signal?.addEventListener("abort", stop);
  /** @type {string[]} */
  const lines = [];
  createInterface({ input: program.stdout }).on("line", (line) => lines.push(line));
  const status = await program.exited;
  signal?.removeEventListener("abort", stop);
  signal?.throwIfAborted();
  if (status === undefined) throw program.failure(status);
  /** @type {CheckResult[]} */
  const results = lines.filter((line) => line.startsWith("{")).map((line) => JSON.parse(line));
  if (status !== 0) throw program.failure(status, results);
  return results;
};
