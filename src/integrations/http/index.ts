export { anyErrorResponse, errorResponse, type ErrorResponse } from './answers.js';
export {
  type ErrorHandlerOptions,
  expressErrors,
  fastifyErrors,
  honoErrors,
  routeNotFound,
} from './errors.js';
export {
  expressSession,
  fastifySession,
  honoSession,
  nodeSession,
  requestContainer,
  type RequestSessionOptions,
} from './sessions.js';
