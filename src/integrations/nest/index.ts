export { SluiceModule } from './module.js';
export type { SluiceModuleAsyncOptions, SluiceModuleOptions, SluiceOptionsFactory } from './options.js';
export { InjectRepository, RepositoryFor } from './repositories.js';
export { databaseToken, repositoryToken, sessionToken } from './tokens.js';
