export type { Factory, FactoryData } from './factory.js';
export { createTestDatabase, type TestDatabase, type TestDatabaseOptions } from './test-database.js';
