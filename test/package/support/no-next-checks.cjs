// Next.js asks the registry for its latest version and for advisories, and has no switch for the first. Preloaded
// into its processes, this answers those calls here, so that none is made.
require('./loopback-only.cjs');

const { fetch } = globalThis;

globalThis.fetch = (given, options) => {
  const { hostname } = new URL(given.url ?? given);
  const isOutside = hostname !== '' && !['localhost', '127.0.0.1', '[::1]'].includes(hostname);
  return isOutside ? Promise.resolve(new Response(null, { status: 503 })) : fetch(given, options);
};
