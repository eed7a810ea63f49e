/* Marks the public interface; every other symbol of the shared library is hidden. */
#ifndef KALPICK_EXPORT_H
#define KALPICK_EXPORT_H

#if defined(__GNUC__) && !defined(_WIN32)
#define KALPICK_API __attribute__((visibility("default")))
#define KALPICK_PRIVATE __attribute__((visibility("hidden")))
#elif defined(KALPICK_BUILDING)
#define KALPICK_API __declspec(dllexport)
#define KALPICK_PRIVATE
#else
#define KALPICK_API
#define KALPICK_PRIVATE
#endif

#endif
