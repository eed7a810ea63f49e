# With CMAKE_UNITY_BUILD, the files that match are compiled as one. Most of a file's time goes on the standard library
# or pybind11, which a group reads and instantiates once.
function(compile_together target group)
    file(GLOB members ${ARGN})
    set_target_properties(${target} PROPERTIES UNITY_BUILD_MODE GROUP)
    set_source_files_properties(${members} PROPERTIES UNITY_GROUP ${group})
    # GCC takes an included source file for a header, in which an anonymous namespace would be a mistake.
    target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
endfunction()
