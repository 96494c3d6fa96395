// The connection phase of MySQL and MariaDB. The greeting alone would show that the server is up,
// but a host that hangs up on it `max_connect_errors` times is locked out, its application too.
// So the probe goes on to a login, under a name of its own that no real account can be locked for.
import { concat } from "../../../../base/bytes.ts";
import { Failure } from "../../../../base/errors.ts";
import { encode } from "../../../../base/text.ts";
import type { Attempt, Probe } from "../../attempts/attempt.ts";
import type { Incoming } from "../../exchange/incoming.ts";
import type { CheckTarget } from "../../model.ts";
import { serviceLabel, serviceTarget, socketFile, type Url } from "../../targets/url.ts";

const [OK, GREETING, AUTH_SWITCH, ERROR] = [0x00, 0x0a, 0xfe, 0xff];
const COM_QUIT = 0x01;
/** CLIENT_LONG_PASSWORD, CLIENT_PROTOCOL_41, CLIENT_SECURE_CONNECTION and CLIENT_PLUGIN_AUTH. */
const CAPABILITIES = 0x1 | 0x200 | 0x8000 | 0x80000;
const UTF8MB4 = 45;
const MAX_PACKET = 1 << 14;
const MAX_LOGIN_ROUNDS = 4;

const HOST_NOT_PRIVILEGED = 1130;
/** Too many connections, shutting down, and offline mode. */
const NOT_READY = [1040, 1053, 3032];

function packet(sequence: number, payload: Uint8Array): Uint8Array {
  return Uint8Array.of(payload.length, 0, 0, sequence, ...payload);
}

async function readPacket(attempt: Attempt, incoming: Incoming) {
  const [low, middle, high, sequence] = await incoming.peek(4);
  const length = high << 16 | middle << 8 | low;
  if (length === 0 || length > MAX_PACKET) {
    throw attempt.wrongProtocol("MySQL", await incoming.peek(1));
  }
  return { sequence, payload: (await incoming.take(4 + length)).subarray(4) };
}

function errorIn(attempt: Attempt, payload: Uint8Array) {
  const code = payload[1] | payload[2] << 8;
  const text = new TextDecoder().decode(payload.subarray(3)).replace(/^#\w{5}/, "");
  return { code, text: `${attempt.excerpt(text)}, error ${code}` };
}

/** A HandshakeResponse41 with an empty password. */
function login(): Uint8Array {
  const fixed = new DataView(new ArrayBuffer(32));
  fixed.setUint32(0, CAPABILITIES, true);
  fixed.setUint32(4, MAX_PACKET, true);
  fixed.setUint8(8, UTF8MB4);
  return concat([new Uint8Array(fixed.buffer), encode("netrex\0\0mysql_native_password\0")]);
}

export const probe: Probe = async (attempt) => {
  const connection = await attempt.connect();
  const { incoming } = connection;
  const { payload: greeting } = await readPacket(attempt, incoming);
  if (greeting[0] === ERROR) {
    const { code, text } = errorIn(attempt, greeting);
    if (code === HOST_NOT_PRIVILEGED) return { detail: `accepting clients (${text})` };
    throw new Failure(`not ready: ${text}`);
  }
  const versionEnd = greeting.indexOf(0);
  if (greeting[0] !== GREETING || versionEnd < 0) throw attempt.wrongProtocol("MySQL", greeting);
  // MariaDB before 11 puts 5.5.5- in front, for the sake of old replicas.
  const version = attempt.excerpt(new TextDecoder().decode(greeting.subarray(1, versionEnd)))
    .replace(/^5\.5\.5-(?=\d)/, "");
  attempt.facts.version = version;

  attempt.awaiting("it greeted, but did not answer a login");
  connection.post(packet(1, login()));
  for (let round = 0; round < MAX_LOGIN_ROUNDS; round++) {
    const { sequence, payload } = await readPacket(attempt, incoming);
    if (payload[0] === AUTH_SWITCH) {
      connection.post(packet(sequence + 1, new Uint8Array(0)));
      continue;
    }
    if (payload[0] === OK) await connection.send(packet(0, Uint8Array.of(COM_QUIT)));
    const error = payload[0] === ERROR ? errorIn(attempt, payload) : undefined;
    if (error && NOT_READY.includes(error.code)) throw new Failure(`not ready: ${error.text}`);
    break;
  }
  return { detail: `accepting clients (${version})` };
};

export function readUrl(url: Url): CheckTarget {
  const query = new URLSearchParams(url.query);
  const socket = query.get("socket") ?? query.get("unix_socket");
  if (!socket) return serviceTarget(url);
  const address = socketFile(socket);
  return { kind: url.kind, label: serviceLabel(url, address), address, secrets: url.secrets };
}
