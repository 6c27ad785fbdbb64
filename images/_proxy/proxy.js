// configurable-http-proxy, reaching its targets over unix sockets. Debian 12's version cannot do that itself.
"use strict";

const fs = require("fs");
const http = require("http");
const net = require("net");
const os = require("os");
const { finished } = require("stream");
const { ConfigurableProxy } = require("configurable-http-proxy");
const { defaultLogger } = require("configurable-http-proxy/lib/log");

// A server may answer and close before the request is fully written. On a unix socket even Node's last, empty write
// then fails, and the answer would be dropped for a 503. So only reading decides whether a server has failed.
const unlessClosed = (done) => (error) => done(["EPIPE", "ECONNRESET"].includes(error?.code) ? null : error);

class TargetSocket extends net.Socket {
  _write(data, encoding, done) {
    super._write(data, encoding, unlessClosed(done));
  }

  _writev(chunks, done) {
    super._writev(chunks, unlessClosed(done));
  }
}

// The host name run.hub.hub.sock stands for the socket run/hub/hub.sock. No other target is reached.
http.Agent.prototype.createConnection = ({ host }) =>
  new TargetSocket().connect("/" + host.replace(/\.(?!sock$)/g, "/"));

const { API_SOCKET, AUTH_TOKEN, ERROR_TARGET, HOST_ROUTING, LOCAL_ONLY, PORT, TLS_FILE } = process.env;
const pem = TLS_FILE && fs.readFileSync(TLS_FILE);

const proxy = new ConfigurableProxy({
  authToken: AUTH_TOKEN,
  errorTarget: ERROR_TARGET,
  hostRouting: Boolean(HOST_ROUTING),
  log: defaultLogger({ level: "warn" }),
  ssl: pem ? { key: pem, cert: pem, minVersion: "TLSv1.2" } : undefined,
  xfwd: true,
});

// When one side breaks off an answer, the library leaves the other side waiting for ever.
proxy.proxy.on("proxyRes", (fromServer, _request, toClient) => {
  finished(fromServer, (error) => error && toClient.destroy());
  finished(toClient, () => fromServer.destroy());
});

// Before Engine 28, a neighbour on the network can reach a port that is published on loopback. Other containers can
// in any version. The host's own connections come from the gateway, or under a rootless engine from this container.
if (LOCAL_ONLY) {
  const routes = fs.readFileSync("/proc/net/route", "ascii").split("\n").map((line) => line.split("\t"));
  const gateways = routes.filter((row) => row[1] === "00000000").map((row) => Buffer.from(row[2], "hex"));
  const allowed = gateways.map((bytes) => `::ffff:${(os.endianness() === "LE" ? bytes.reverse() : bytes).join(".")}`);
  proxy.proxyServer.on("connection", (socket) => {
    const peer = socket.remoteAddress;
    if (peer !== socket.localAddress && !allowed.includes(net.isIPv4(peer) ? `::ffff:${peer}` : peer)) socket.destroy();
  });
}

// Uploads on a slow line may take longer than Node's five minutes.
proxy.proxyServer.requestTimeout = 0;
proxy.proxyServer.listen(Number(PORT), () => {
  proxy.apiServer.listen(API_SOCKET);
  // As in the stock command: one broken connection must not end everyone's.
  process.on("uncaughtException", (error) => proxy.log.error("%s", error.stack));
});
