export { errorResponse, type ErrorResponse, expressErrors, fastifyErrors } from './errors.js';
export {
  expressSession,
  fastifySession,
  honoSession,
  nodeSession,
  requestContainer,
  type RequestSessionOptions,
} from './sessions.js';
