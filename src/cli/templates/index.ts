import { basic } from './basic.js';
import { express } from './express.js';
import { fastify } from './fastify.js';
import { hono } from './hono.js';
import { next } from './next.js';
import { nest } from './nest.js';

export const TEMPLATES = {
  basic,
  express,
  fastify,
  hono,
  next,
  nest,
};
export const TEMPLATE_NAMES = Object.keys(TEMPLATES);
