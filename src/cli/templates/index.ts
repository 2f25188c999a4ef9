import { basic, express, fastify } from './plain.js';

export const TEMPLATES = {
  basic,
  express,
  fastify,
};
export const TEMPLATE_NAMES = Object.keys(TEMPLATES);
