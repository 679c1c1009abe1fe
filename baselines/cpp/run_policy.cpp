// Runs an exported policy on recorded observations, and checks that it takes the recorded actions.
// Usage: run_policy POLICY.onnx RECORDING.txt. record.py writes both files, and describes the recording.
#include <onnxruntime_cxx_api.h>

#include <cmath>
#include <fstream>
#include <iostream>
#include <map>
#include <stdexcept>
#include <string>
#include <vector>

// A radio's policy. It carries the memory from one slot to the next.
class Policy {
 public:
  using Values = std::map<std::string, std::vector<float>>;

  Policy(const Ort::Env& env, const char* path) : session_(env, path, Ort::SessionOptions{}) {
    for (size_t i = 0; i < session_.GetInputCount(); ++i) {
      input_names_.push_back(session_.GetInputNameAllocated(i, allocator_).get());
      if (input_names_.back() == "memory") {
        memory_.resize(session_.GetInputTypeInfo(i).GetTensorTypeAndShapeInfo().GetShape()[1]);
      }
    }
    for (size_t i = 0; i < session_.GetOutputCount(); ++i) {
      output_names_.push_back(session_.GetOutputNameAllocated(i, allocator_).get());
    }
  }

  void start_episode() { memory_.assign(memory_.size(), 0.0f); }

  // Takes the observation and any noise by their names, and returns the parts of the action by theirs.
  Values act(Values inputs) {
    inputs["memory"] = memory_;
    auto cpu = Ort::MemoryInfo::CreateCpu(OrtArenaAllocator, OrtMemTypeDefault);
    Ort::IoBinding binding(session_);
    for (const auto& name : input_names_) {
      auto& values = inputs.at(name);
      int64_t shape[] = {1, static_cast<int64_t>(values.size())};  // The first axis counts the radios.
      binding.BindInput(name.c_str(), Ort::Value::CreateTensor(cpu, values.data(), values.size(), shape, 2));
    }
    for (const auto& name : output_names_) binding.BindOutput(name.c_str(), cpu);
    session_.Run(Ort::RunOptions{}, binding);

    Values action;
    auto outputs = binding.GetOutputValues();
    for (size_t i = 0; i < outputs.size(); ++i) action[output_names_[i]] = as_floats(outputs[i]);
    memory_ = action["next_memory"];
    action.erase("next_memory");
    return action;
  }

 private:
  static std::vector<float> as_floats(const Ort::Value& tensor) {
    auto info = tensor.GetTensorTypeAndShapeInfo();
    auto copy = [&](auto* data) { return std::vector<float>(data, data + info.GetElementCount()); };
    if (info.GetElementType() == ONNX_TENSOR_ELEMENT_DATA_TYPE_INT64) return copy(tensor.GetTensorData<int64_t>());
    if (info.GetElementType() == ONNX_TENSOR_ELEMENT_DATA_TYPE_BOOL) return copy(tensor.GetTensorData<bool>());
    return copy(tensor.GetTensorData<float>());
  }

  Ort::Session session_;
  Ort::AllocatorWithDefaultOptions allocator_;
  std::vector<std::string> input_names_, output_names_;
  std::vector<float> memory_;
};

int main(int argc, char** argv) try {
  if (argc != 3) throw std::runtime_error("Usage: run_policy POLICY.onnx RECORDING.txt");
  Ort::Env env;
  env.DisableTelemetryEvents();
  Policy policy(env, argv[1]);
  std::ifstream recording(argv[2]);

  Policy::Values recorded;
  int actions = 0, differing = 0;
  for (std::string word; recording >> word;) {
    if (word == "start") {
      policy.start_episode();
    } else if (word == "act") {
      bool same = true;
      for (const auto& [name, values] : policy.act(recorded)) {
        for (size_t i = 0; i < values.size(); ++i) same &= std::abs(values[i] - recorded.at(name).at(i)) < 1e-4;
      }
      ++actions;
      differing += !same;
    } else {
      size_t count = 0;
      recording >> count;
      recorded[word].resize(count);
      for (float& value : recorded[word]) recording >> value;
    }
  }
  std::cout << actions - differing << " of " << actions << " actions are the same as in Python.\n";
  return actions == 0 || differing > 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << "\n";
  return 2;
}
