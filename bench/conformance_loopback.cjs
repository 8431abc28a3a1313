// Preloaded into the suite's origin, which names no host and so would listen on every interface.

const { Server } = require("node:net");

const listen = Server.prototype.listen;
Server.prototype.listen = function (port) {
  return listen.call(this, Number(port), "127.0.0.1");
};
