import { UnsupportedError } from './errors.js';

// In the build for browsers, these take the place of the main entry point's exports that need a database. So a file of
// entities may import them, and extend `Repository`, and only their use fails.

function needsServer(what: string): UnsupportedError {
  return new UnsupportedError(
    `${what} needs a server, and this is Sluice's build for browsers, which has only entities and their schemas. ` +
      "Move the call to server code. In Next.js, use the Node.js runtime; to bundle for a server, set the bundler's platform to node.",
  );
}

export async function connect(): Promise<never> {
  throw needsServer('connect()');
}

export class Database {
  constructor() {
    throw needsServer('A Database');
  }
}

export class Session {
  constructor() {
    throw needsServer('A Session');
  }
}

export class Repository {
  constructor() {
    throw needsServer('A Repository');
  }
}
