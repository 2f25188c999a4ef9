// Preloaded into the Node processes of the package check, so that a tool which calls home reaches nobody.
const { Socket } = require('node:net');

const LOOPBACK = /^(?:localhost|127(?:\.\d+){3}|::1?|0\.0\.0\.0)$/;
const { value: connect } = Object.getOwnPropertyDescriptor(Socket.prototype, 'connect');

Socket.prototype.connect = function (...given) {
  const [first, second] = given.flat();
  const host = typeof first === 'object' ? !first.path && first.host : second;
  if (typeof host !== 'string' || host === '' || LOOPBACK.test(host)) return connect.apply(this, given);
  process.nextTick(() => this.destroy(new Error(`The package check allows no connection to ${host}.`)));
  return this;
};
