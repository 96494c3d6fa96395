// What a host can do to a transfer. Each sets a trial up, strikes, and has it judged.
import { between } from "../../../lib/base/random.ts";
import { pause } from "../../../tests/support/wait.ts";
import type { Gate, Role, Trial } from "./trial.ts";

type Hazard = (trial: Trial) => Promise<void>;

/** Every hold-up outlasts the `-w` of whoever suffers it. Nobody else has one. */
const [TIMEOUT, HOLD_UP_MS] = ["-w 2", 2_600];
/** Lets what passed a gate drain, or back up. */
const SETTLE_MS = 60;
/** The high bit of each byte in a shared file says whose it is. */
const [OWN_BITS, OTHERS_BYTE, OTHERS_SIZE] = [0x7f, 0xff, 8e6];

/** Starts a transfer, and brings it to a stand with the path either empty or full. */
async function halted(trial: Trial, side = trial.pick(["source", "output"])): Promise<Gate> {
  const place = trial.midway();
  const gate = await (side === "source" ? trial.gateSource(place) : trial.gateOutput(place));
  await trial.start();
  await gate.reached;
  await pause(SETTLE_MS);
  return gate;
}

/** As Ctrl-Z or a sleeping laptop does, while the others go on. */
async function suspend(trial: Trial, victim: Role, gate: Gate): Promise<void> {
  trial.processOf(victim).kill("SIGSTOP");
  gate.open();
  await pause(HOLD_UP_MS);
  trial.processOf(victim).kill("SIGCONT");
}

const killing = (victimOf: (trial: Trial) => Role): Hazard => async (trial) => {
  trial.makeData();
  const gate = await halted(trial);
  const isMoving = trial.random() < 0.5;
  if (isMoving) {
    gate.open();
    await pause(between(trial.random, 0, 10));
  }
  await trial.kill(victimOf(trial));
  gate.open();
  await trial.judge(false);
};

export const HAZARDS: Record<string, Hazard> = {
  async pause(trial) {
    const victim = trial.pick(trial.roles);
    trial.flags.set(victim, TIMEOUT);
    trial.makeData();
    await suspend(trial, victim, await halted(trial));
    await trial.judge(true);
  },

  /** Once the peer has ended, the sender gives its input a second, with no flag to ask for that. */
  async "pause-half-closed"(trial) {
    trial.greeting = trial.scope.file("greeting", "hello\n");
    trial.makeData();
    await suspend(trial, "sender", await halted(trial, "source"));
    await trial.judge(true);
  },

  "kill-sender": killing(() => "sender"),
  "kill-receiver": killing(() => "receiver"),
  "kill-middle": killing((trial) => between(trial.random, 0, trial.route.middles - 1)),

  /** Often so late, or the file so small, that the sender has nothing left to send. */
  async "full-disk"(trial) {
    const size = trial.makeData(trial.pick([undefined, between(trial.random, 1, 60_000)]));
    const room = trial.pick([size - 1, between(trial.random, 0, size - 1)]);
    if (size < 1e6) trial.stdout = "/dev/full";
    else trial.before.set("receiver", `ulimit -f ${Math.floor(room / 512)}`);
    await trial.start();
    await trial.judge(false);
  },

  /** The output takes nothing for a while, as a pipe to a busy disk does. */
  async "slow-disk"(trial) {
    // To `join` stdout is a side like any other, which `-w` rightly gives up on.
    if (!trial.route.end) trial.flags.set("receiver", TIMEOUT);
    trial.makeData();
    const gate = await halted(trial, "output");
    await pause(HOLD_UP_MS);
    gate.open();
    await trial.judge(true);
  },

  /** Another program writes to the same open file, and neither may lose a byte. */
  async "shared-stdout"(trial) {
    const others = trial.scope.file("others", new Uint8Array(OTHERS_SIZE).fill(OTHERS_BYTE));
    const cue = await trial.makeFifo("cue");
    trial.before.set("receiver", `{ read line <${cue}; dd if=${others} bs=512 status=none; } &`);
    trial.makeData(12e6, OWN_BITS);
    const gate = await halted(trial, "source");
    await trial.scope.shell(`echo >${cue}`).exit();
    gate.open();
    await trial.judge(true, (all) => {
      let own = 0;
      for (let at = 0; at < all.length; at++) if (all[at] !== OTHERS_BYTE) all[own++] = all[at];
      const lost = OTHERS_SIZE - (all.length - own);
      if (lost !== 0) throw new Error(`${lost} bytes of the other writer were overwritten`);
      return all.subarray(0, own);
    });
  },

  /** The file is overwritten or emptied after the sender has exited, with its end still unread. */
  async "changing-source"(trial) {
    const size = trial.makeData();
    const gate = await trial.gateOutput(size - between(trial.random, 1, 4_000));
    await trial.start();
    await Promise.all([gate.reached, trial.sender.exit()]);
    using file = Deno.openSync(trial.source, { write: true });
    if (trial.random() < 0.5) file.truncateSync(size - 4_000);
    else {
      file.seekSync(-4_000, Deno.SeekMode.End);
      file.writeSync(new Uint8Array(4_000));
    }
    gate.open();
    await trial.judge(true);
  },

  /** Every port in the middle gets more clients than its process has descriptors for. */
  async "few-descriptors"(trial) {
    const limit = between(trial.random, 56, 100);
    for (const role of trial.roles) trial.before.set(role, `ulimit -n ${limit}`);
    trial.makeData();
    const gate = await halted(trial);
    const crowd = trial.passage.ports.flatMap((port) => Array<number>(limit + 20).fill(port));
    await Promise.allSettled(crowd.map((port) => trial.scope.connect(port)));
    await pause(5 * SETTLE_MS);
    gate.open();
    await trial.judge(true);
  },
};
