import { plainCapabilities } from '../portable/capabilities.js';

// Apart from the dialect, which is loaded only when such a database is opened.
export const MYSQL_CAPABILITIES = plainCapabilities('MySQL', ['migrations', 'windows', 'skipLocked']);
