import type { ServerResponse } from 'node:http';
import { type ArgumentsHost, Catch, type ExceptionFilter, Logger } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { SluiceError } from '../../errors.js';
import { answerTo, JSON_TYPE } from '../http/answers.js';
import { BODY_HEADER, sendError } from '../http/errors.js';

const TENANT_HINT =
  "SluiceModule's option session gives the tenant only after the guards. For middleware and guards, give the tenant in the option beforeGuards, or read inside db.withSession(work, { tenant }).";

/** Answers Sluice's errors as `errorResponse` says. */
export class ErrorFilter implements ExceptionFilter<SluiceError> {
  readonly #adapters: HttpAdapterHost;
  readonly #logger = new Logger('Sluice');

  constructor(adapters: HttpAdapterHost) {
    this.#adapters = adapters;
  }

  catch(error: SluiceError, host: ArgumentsHost): void {
    // Nest's own handling for that transport follows a filter that gives nothing.
    if (host.getType() !== 'http') return;
    const hint = error.code === 'NO_TENANT' ? ` ${TENANT_HINT}` : '';
    const answer = answerTo(error, (stack) => this.#logger.error(error.message + hint, stack))!;
    const response = host.getArgByIndex<ServerResponse & { raw?: ServerResponse }>(1);
    const raw = response.raw ?? response;
    // Middleware on Fastify has only Node's response.
    if (raw.headersSent || !('status' in response)) return sendError(raw, answer);
    const adapter = this.#adapters.httpAdapter;
    for (const name of Object.keys(response.getHeaders()))
      if (BODY_HEADER.test(name)) response.removeHeader(name);
    adapter.setHeader(response, 'content-type', JSON_TYPE);
    adapter.reply(response, answer.body, answer.status);
  }
}

Catch(SluiceError)(ErrorFilter);
