// The two ends of the traffic on a slow path. They run inside network namespaces.
//   serve PORT: sends without end to a client that begins with DOWNLOAD, and echoes any other.
//   visit HOST PORT DOWNLOADS WARM_UP_S MEASURE_S: prints Mbit/s, then ms for an echo beside the
//   downloads, then ms from connecting to the first byte before they began.
const DOWNLOAD = 1;
const [mode, ...words] = Deno.args;
const pause = (milliseconds: number) => new Promise((wake) => setTimeout(wake, milliseconds));
const median = (values: number[]) => values.sort((a, b) => a - b)[values.length >> 1];

async function answer(client: Deno.TcpConn): Promise<void> {
  const [byte, filler] = [new Uint8Array(1), new Uint8Array(64 << 10)];
  client.setNoDelay(true);
  while (await client.read(byte)) {
    while (byte[0] === DOWNLOAD) await client.write(filler);
    await client.write(byte);
  }
}

async function timeEcho(connection: Deno.Conn, since = performance.now()): Promise<number> {
  await connection.write(Uint8Array.of(0));
  if (!await connection.read(new Uint8Array(1))) throw new Error("the echo did not come back");
  return performance.now() - since;
}

async function visit(hostname: string, [port, downloads, warmUp, measure]: number[]) {
  const connect = () => Deno.connect({ hostname, port });
  const firstBytes = [];
  while (firstBytes.length < 3) {
    const since = performance.now();
    firstBytes.push(await timeEcho(await connect(), since));
  }
  const chat = await connect();
  chat.setNoDelay(true);
  let received = 0;
  Array.from({ length: downloads }, async () => {
    const [connection, buffer] = [await connect(), new Uint8Array(64 << 10)];
    await connection.write(Uint8Array.of(DOWNLOAD));
    for (let count; (count = await connection.read(buffer));) received += count;
    throw new Error("a download ended");
  });
  await pause(warmUp * 1000);
  const [before, since, echoes] = [received, performance.now(), [] as number[]];
  const rate = pause(measure * 1000).then(() =>
    (received - before) * 8 / 1e3 / (performance.now() - since)
  );
  while (performance.now() - since < measure * 1000) {
    echoes.push(await timeEcho(chat));
    await pause(50);
  }
  console.log(await rate, median(echoes), median(firstBytes));
  Deno.exit();
}

if (mode === "visit") await visit(words[0], words.slice(1).map(Number));
const listener = Deno.listen({ port: Number(words[0]) });
console.log("ready");
for await (const client of listener) answer(client).catch(() => {}).finally(() => client.close());
