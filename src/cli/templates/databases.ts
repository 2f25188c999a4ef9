const MYSQL = {
  url: 'mysql://root@localhost/',
  hint: 'Your server: mysql://user:password@host/name',
  isServer: true,
  ignored: [],
  dependencies: { mysql2: '^3.14.0' },
};

/** Of each database: where a new project finds it, its files for `.gitignore`, and the driver that Sluice does not bring. */
export const DATABASES = {
  pglite: {
    url: 'pglite:./data',
    hint: 'Embedded PostgreSQL. For a server: postgres://user:password@localhost/name',
    isServer: false,
    ignored: ['data'],
    dependencies: {},
  },
  sqlite: {
    url: 'sqlite:./data.sqlite',
    hint: 'A file of SQLite.',
    isServer: false,
    ignored: ['data.sqlite*'],
    dependencies: { 'better-sqlite3': '^12.0.0' },
  },
  postgres: {
    url: 'postgres://postgres@localhost/',
    hint: 'Your server: postgres://user:password@host/name',
    isServer: true,
    ignored: [],
    dependencies: {},
  },
  mysql: MYSQL,
  mariadb: MYSQL,
};
export const DATABASE_NAMES = Object.keys(DATABASES);

export type DatabaseName = keyof typeof DATABASES;

/** On a server, the database is named after the project. */
export function urlOf(database: DatabaseName, name: string): string {
  const { url, isServer } = DATABASES[database];
  return isServer ? url + (name.replaceAll('-', '_').slice(0, 63) || 'app') : url;
}

/** The options of `connect` that find the database, as code. */
export function locationCode(database: DatabaseName): string {
  const { url, isServer } = DATABASES[database];
  return isServer
    ? 'url: process.env.DATABASE_URL, createDatabase: true'
    : `url: process.env.DATABASE_URL ?? '${url}'`;
}
