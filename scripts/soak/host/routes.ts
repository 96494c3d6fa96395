// The ways from a netrex that dials to one that listens.
import type { Process } from "../../../tests/support/process.ts";
import type { Trial } from "./trial.ts";

export interface Passage {
  /** What the dialler is given to reach the listener. */
  readonly target: string;
  /** The ports of what lies between, to which anyone may connect. */
  readonly ports: readonly number[];
  /** Starts a killed process again, where its peer would otherwise wait a long time for that. */
  restart?(killed: Process): void;
}

export interface Route {
  /** How many processes lie between the two ends. */
  readonly middles: number;
  /** The command line of an end. Without it, the end is plain `netrex`. */
  end?(address: string, listens: boolean, sends: boolean): string;
  open(trial: Trial, listener: string): Promise<Passage>;
}

const ANY = "127.0.0.1:0";

async function through(trial: Trial, line: string): Promise<Passage> {
  const port = await trial.startMiddle(line).port();
  return { target: `127.0.0.1:${port}`, ports: [port] };
}

export const ROUTES: Record<string, Route> = {
  pipe: {
    middles: 0,
    open: (_, listener) => Promise.resolve({ target: listener, ports: [] }),
  },

  forward: {
    middles: 1,
    async open(trial, listener) {
      if (trial.random() < 0.5) return await through(trial, `forward ${ANY} ${listener}`);
      const { target, ports } = await through(trial, `forward ${ANY} ${listener} --control ${ANY}`);
      const [, control] = await trial.middles[0].says(/Control at \S+:(\d+)/);
      return { target, ports: [...ports, Number(control)] };
    },
  },

  join: {
    middles: 1,
    end(address, listens, sends) {
      const socket = listens ? `listen:${address}` : address;
      return sends ? `join - ${socket}` : `join --one-way ${socket} -`;
    },
    open: (trial, listener) => through(trial, `join -k listen:${ANY} ${listener}`),
  },

  proxy: {
    middles: 1,
    async open(trial, listener) {
      const { target, ports } = await through(trial, `proxy -l ${ANY}`);
      return { target: `${listener} --proxy ${trial.pick(["http", "socks5"])}://${target}`, ports };
    },
  },

  tunnel: {
    middles: 2,
    async open(trial, listener) {
      const [port, exposed] = [trial.scope.freePort(), trial.scope.freePort()];
      const lines = [
        `relay 127.0.0.1:${port}`,
        `expose ${listener} --via 127.0.0.1:${port} --port ${exposed}`,
      ];
      await trial.startMiddle(lines[0]).port();
      await trial.startMiddle(lines[1]).says(/Exposed/);
      return {
        target: `127.0.0.1:${exposed}`,
        ports: [port, exposed],
        restart: (killed) => void trial.startMiddle(lines[trial.middles.indexOf(killed)]),
      };
    },
  },
};
