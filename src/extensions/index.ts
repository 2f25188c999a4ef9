export { Archived, ArchivedRow, restoreArchived } from './archive.js';
export { attach, Attachment, attachmentCleanup, attachmentsOf, ownerOf } from './attachments.js';
export { contentAddressed, contentHash, storeContent, successorOf } from './content.js';
